"""`python -m jaxcop`."""

from jaxcop.cli import main

if __name__ == "__main__":
    main()
