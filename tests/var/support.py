import numpy as np
import pandas as pd

B = np.array([[0.7, 0.1], [0.2, 0.6]])
COVARIANCE = np.array([[0.2, 0.1], [0.1, 0.4]])


def simulate(length, rng, slopes=B, covariance=COVARIANCE, constant=0.0):
    """A VAR(1) from zero, with one row more than `length`. Each parameter may be a path."""
    size = np.shape(covariance)[-1]
    slopes, covariance = (np.broadcast_to(m, (length, size, size)) for m in (slopes, covariance))
    errors = (np.linalg.cholesky(covariance) @ rng.normal(size=(length, size, 1)))[
        ..., 0
    ] + constant
    y = np.zeros((length + 1, size))
    for t in range(length):
        y[t + 1] = slopes[t] @ y[t] + errors[t]
    dates = pd.period_range("1950Q1", periods=length + 1, freq="Q")
    return pd.DataFrame(y, dates, list("abcdefghijklmnopqrst")[:size])


def regression(data, lags=1, intercept=True):
    lagged = [data.shift(lag) for lag in range(1, lags + 1)]
    x = np.hstack([*lagged, np.ones((len(data), int(intercept)))])
    return x[lags:], data.to_numpy()[lags:]


def pooled(array):
    """With chains laid end to end on the first axis."""
    values = array.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])
