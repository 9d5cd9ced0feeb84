"""Each estimator's arithmetic, on one trial or a batch.

`fit`, `simulate` and `randomization_test` all run this code. Nothing here warns or
raises about the data: a trial with no answer gets NaN and a `Failure` code.
"""
