"""One lasso solver for every loss, and the choice of its penalty."""
