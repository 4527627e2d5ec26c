"""
Stations over time
==================

Forty stations read the temperature every day, and we want it at places that have no station. The
land is real: the heights of south-western British Columbia, which matplotlib ships. The weather is
made up, so that the truth is known. It cools with height, and each station has an error of its own.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import cbook

from sklearn_lagp import LocalApproxGPRegressor

land, rng = cbook.get_sample_data("topobathy.npz"), np.random.default_rng(0)
lon, lat = np.meshgrid(land["longitude"] - 360.0, land["latitude"])
places = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel(), "height": land["topo"].ravel()})
places = places[places.height > 0].astype(float)
days = pd.DataFrame({"day": np.arange(40.0)})
waves, shifts = rng.normal(size=(3, 50)) / [[1.5], [1.0], [3.0]], rng.uniform(0, 7, 50)


def temperature(table):
    weather = 0.6 * np.sin(table[["lon", "lat", "day"]].to_numpy() @ waves + shifts).sum(axis=1)
    return 12 - 0.0065 * table.height + weather


stations = places.sample(40, random_state=0)
X = stations.merge(days, how="cross")
y = temperature(X) + rng.normal(0, 0.4, 40).repeat(40) + rng.normal(0, 0.2, len(X))

# %%
# A reading held out alone is predicted from its own station's other days, which says nothing about
# a new place. ``fit`` sees that the places repeat, and holds out whole stations too. The summary
# gives both errors, and the second is the better guide to a map's.

model = LocalApproxGPRegressor(patches=True, n_jobs=-1).fit(X, y)
print(model.summary())

# %%
# The model now gives a map for any day, and a series for any place. Its interval is that of a new
# station's readings, so it includes that station's own error.

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
image = np.full(lon.size, np.nan)
image[places.index] = model.predict(places.assign(day=30.0))
plt.colorbar(left.pcolormesh(lon, lat, image.reshape(lon.shape), cmap="coolwarm"), label="°C")
left.plot(stations.lon, stations.lat, "k.")
left.set(title="day 30, and the stations", xlabel="longitude", ylabel="latitude")
left.locator_params(nbins=4)

new = places.drop(stations.index).sample(1, random_state=1)
left.plot(new.lon, new.lat, "y*", markersize=14, markeredgecolor="k")
series = new.merge(days, how="cross")
right.plot(series.day, temperature(series), "k.", label="truth")
right.plot(series.day, model.predict(series), label="prediction")
right.fill_between(series.day, *model.predict_interval(series), alpha=0.25, label="95% of readings")
right.set(title="at the star", xlabel="day", ylabel="°C")
right.yaxis.set(ticks_position="right", label_position="right")
right.legend()
plt.show()
