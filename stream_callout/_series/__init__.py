"""What is expected at this moment, in a time series. docs/method.md explains the model.

It is a function of a bounded history. `fitting` makes a forecast and thresholds from that now and
then, for all tracks in one call. For each record, `assessing` and `learning` only look those up
and add to the history.
"""
