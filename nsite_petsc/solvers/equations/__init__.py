"""The equations of one level, and the problems that Newton's method solves on them."""
