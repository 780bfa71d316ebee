"""What is expected at this moment, in a time series.

Each feature is judged by itself. Its view is its value with three averages of it, and its surprise
is the view's distance from the nearest earlier ones: of late, at this time of day, and at this
time of the week. The constants were chosen on generated situations, calm streams and NAB, and
checked on two collections of production metrics.
"""
