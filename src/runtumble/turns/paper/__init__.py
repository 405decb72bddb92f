"""The results of the paper, which `runtumble.paper` gathers. Equation numbers are its own."""
