"""Pires, Ang and Lee, "Target reliabilities for minimum life-cycle cost design: application to a
class of R.C. frame-wall buildings".

`analyses` shakes the designs, which gives their `demands`. `damage` takes those to the damage of
each run, and `storeys` fits the storeys' damage over many runs. The costs are in `mechanics`.
"""
