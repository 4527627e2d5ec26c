"""
From a trawl survey to effects, a map and a yearly index
========================================================

A made-up survey counts fish in 600 hauls over six years. It keeps to water under 250 m deep, and
its temperature logger failed in one haul in seven. What do depth and temperature do, where are the
fish, and is the stock falling?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from sklearn_lagp import LocalApproxGPRegressor, geo, plotting

YEARS = np.arange(2019, 2025)


def sea(east, north, year):
    """The covariates at places given in km."""
    canyon = np.exp(-(((north - 25 - 0.2 * east) / 7) ** 2))
    troughs = 130 * np.sin(east / 16 + north / 13) ** 2
    depth = 30 + troughs + 300 * (east / 120) ** 4 + 2.5 * east * canyon
    temperature = 9 - 0.04 * north + 1.3 * np.sin(east / 9) * np.cos(north / 8)
    table = {"east": east, "north": north, "year": year, "depth": depth, "temperature": temperature}
    return pd.DataFrame(table)


def density(at):
    """The true number of fish in a haul of one hectare."""
    bank = np.exp(-((at["east"] - 40) ** 2 + (at["north"] - 55) ** 2) / 300)
    habitat = 0.4 * (at["temperature"] - 8) - ((at["depth"] - 130) / 80) ** 2
    return np.exp(1.5 + habitat + bank - 0.15 * (at["year"] - YEARS[0]))


rng = np.random.default_rng(0)
hauls = sea(rng.uniform(0, 120, 2000), rng.uniform(0, 70, 2000), rng.choice(YEARS, 2000))
hauls = hauls[hauls["depth"] < 250][:600]
hectares = rng.uniform(0.5, 1.5, len(hauls))
fish = rng.poisson(hectares * density(hauls))
hauls.loc[rng.random(len(hauls)) < 1 / 7, "temperature"] = np.nan

# %%
# The table goes in as it is, with its empty cells. The response is a rate, and its exposure is the
# area swept. Each effect is on the log scale, about its average over the hauls.

model = LocalApproxGPRegressor(likelihood="poisson")
model.fit(hauls, fish / hectares, sample_weight=hectares)
plotting.EffectDisplay.from_estimator(model, ["depth", "temperature", "year"])
plt.show()

# %%
# The map needs a raster of each covariate, and one year. It runs out over deep water, where the
# model still gives a number. Its novelty says where no held-out haul tested the model, and we leave
# those pixels blank.

east, north = (each.ravel() for each in np.meshgrid(np.arange(1, 120, 2), np.arange(1, 70, 2)))
pixels = sea(east, north, YEARS[-1])
rasters = xr.Dataset.from_dataframe(pixels.set_index(["north", "east"]))
covariates = {"depth": rasters["depth"], "temperature": rasters["temperature"], "year": YEARS[-1]}
found = geo.predict_grid(model, covariates=covariates, quantiles=0.95, include_noise=False)
tested = found.where(found["novelty"] <= 1)

_, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained", sharey=True)
bar, scale = {"location": "bottom", "label": ""}, {"vmin": 0, "vmax": tested["quantile"].max()}
found["novelty"].plot(ax=axes[0], cmap="RdBu_r", vmin=0, vmax=2, cbar_kwargs=bar)
axes[0].plot(hauls["east"], hauls["north"], "k.", markersize=1.5)
tested["mean"].plot(ax=axes[1], cbar_kwargs=bar, **scale)
tested["quantile"].sel(q=0.95).plot(ax=axes[2], cbar_kwargs=bar, **scale)
titles = "novelty, and the hauls", f"fish per hectare in {YEARS[-1]}", "its 95% quantile"
for ax, title in zip(axes, titles, strict=True):
    ax.set(title=title, aspect=1, facecolor="0.85", xlabel="km east", ylabel="")
axes[0].set_ylabel("km north")
plt.show()

# %%
# The index is the average density over the surveyed depths. With the year as the region, one call
# gives its distribution in every year.

shelf = pixels[pixels["depth"] < 250][::3]
sites = pd.concat([shelf.assign(year=year) for year in YEARS])
index = model.average_distribution(sites, regions=sites["year"])

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.fill_between(YEARS, *index.interval(0.95), alpha=0.3, label="95% interval")
ax.plot(YEARS, index.mean(), "o-", label="index")
ax.plot(YEARS, density(sites).groupby(sites["year"]).mean(), "k--", label="truth")
ax.set(xlabel="year", ylabel="fish per hectare", ylim=0)
ax.legend()
plt.show()
