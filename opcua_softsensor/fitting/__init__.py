"""Sensitivity, calibration and tuning: many runs of one reactor over the same data.

runs, dataset, observations   the data, as read, as cycles, and as one table of what is to be predicted
predictor, workers            one run of the reactor for a candidate, and many side by side
unknowns                      what can be fitted, and its range
calibration, search           `calibrate`
noise_tuning, likelihood      `tune`
accuracy, acceptance          the estimate against the laboratory, and the test that it has not got worse
commissioning/                `commission`; start at `procedure`
"""
