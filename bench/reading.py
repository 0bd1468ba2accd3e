"""Reading long files, against `pandas.read_csv` on the clean one: python bench/reading.py"""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import best_of, run_parts

import jaxcop

LONG = "17 digits"


def files(rows: int) -> dict[str, str]:
    unrounded = np.random.default_rng(0).lognormal((7, 3), 1, (rows, 2))
    values = unrounded.round(2)
    clean = pd.DataFrame(values, columns=["paid", "expense"]).to_csv(index=False)
    money = "".join(f'S{k},"${a:,.2f}","({b:,.2f})"\n' for k, (a, b) in enumerate(values))
    long = pd.DataFrame(unrounded, columns=["paid", "expense"]).to_csv(index=False)
    return {
        "clean": clean,
        LONG: long,
        "decimal commas, a title": "Claims\n\n" + clean.replace(",", ";").replace(".", ","),
        "spaces, comments": "# by hand\n" + clean.replace(",", "   ") + "# end of the data\n",
        "money, labels, a total": f"site,paid,expense\n{money}Total,1,2\nSource: made up\n",
    }


def reading() -> list[dict[str, Any]]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        clean, path = Path(folder, "clean.csv"), Path(folder, "table.csv")
        for rows in (1_000_000, 3_000_000):
            for name, text in (contents := files(rows)).items():
                clean.write_text(text if name == LONG else contents["clean"])
                path.write_text(text)
                assert np.allclose(abs(jaxcop.read_table(path)), pd.read_csv(clean))
                peer, ours = (
                    best_of(lambda: pd.read_csv(clean)),
                    best_of(lambda: jaxcop.read_table(path)),
                )
                results.append(
                    {
                        "file": name,
                        "rows": rows,
                        "jaxcop s": ours,
                        "pandas s": peer,
                        "times": ours / peer,
                    }
                )
    return results


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts({"reading": reading})
