"""The public steps on ordinary arrays: LMMSE, MRC, the modem, the code and the estimator."""
