"""
Forecasting carbon dioxide
==========================

The weekly readings at Mauna Loa, by Keeling and Whorf, come with statsmodels. We fit the years
before 1994 and forecast the eight that follow. The frame's column of dates goes in as it is.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import co2

from sklearn_lagp import LocalApproxGPRegressor

readings = co2.load_pandas().data.dropna().rename_axis("date").reset_index()
past, future = readings[readings.date < "1994"], readings[readings.date >= "1994"]

# %%
# A GP alone would fall back to a level. So ``fit`` first looks for straight trends and cycles,
# which carry on outside the data, and the summary names those that it found.

model = LocalApproxGPRegressor(n_jobs=-1).fit(past[["date"]], past.co2)
print(model.summary())

# %%
# The rise has been speeding up, and the forecast carries on only a straight line. Its intervals
# allow for that: they widen by as much as the early and late years disagree about the slope.

mean = model.predict(future[["date"]])
low, high = model.predict_interval(future[["date"]])
print(f"95% intervals cover {future.co2.between(low, high).mean():.0%} of the later readings")

shown = readings[readings.date > "1984"]
_, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(shown.date, shown.co2, "k.", markersize=2, label="readings")
ax.plot(future.date, mean, label="forecast")
ax.fill_between(future.date, low, high, alpha=0.25, label="95% interval")
ax.set(ylabel="CO$_2$, ppm")
ax.legend()
plt.show()
