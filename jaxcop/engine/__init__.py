"""How work runs: the table of routes, and the stages that a block of samples goes through."""
