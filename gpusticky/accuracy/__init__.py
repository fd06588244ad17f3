"""All of `--tolerance`: an interval for the true value, bias included, that is no wider than was asked.

1. `survey` applies the `rules` to the problem and to a `pilot`. Their `findings` set the longest step and the order.
2. `refinement` samples a `ladder` of three step sizes in `stages`, whose sizes come from `planning`.
3. `answer` turns the ladder's sums into the mean, its interval, and whether the tolerance is met.

The rules also serve a run at a stated step size, for its default and its warnings.
"""
