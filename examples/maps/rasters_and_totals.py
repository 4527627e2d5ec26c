"""
From soundings to a raster and to volumes
=========================================

How much water do the seas around Vancouver Island hold, and where are they over 150 m deep? The
depths are real, from a grid that matplotlib ships. We keep 900 of them as soundings, and so can
check the answers.
"""

import tempfile
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib import cbook

from sklearn_lagp import LocalApproxGPRegressor, geo, plotting

data = cbook.get_sample_data("topobathy.npz")
wet = data["topo"] < 0
centres = data["longitude"].astype(float) - 360, data["latitude"].astype(float)
x, y = (each[wet] for each in np.meshgrid(*centres))
depths = geopandas.GeoDataFrame(
    {"depth": -data["topo"][wet]}, geometry=geopandas.points_from_xy(x, y, crs=4326)
)
soundings = depths.sample(900, random_state=0)

sea = shapely.union_all(shapely.box(x - 0.017, y - 0.0113, x + 0.017, y + 0.0113))
basins = geopandas.GeoDataFrame(
    {"name": ["Strait of Georgia", "Juan de Fuca Strait", "the shelf"]},
    geometry=[
        sea & shapely.Polygon([(-123.6, 48.8), (-122.5, 48.8), (-122.5, 50), (-125.6, 50)]),
        sea & shapely.box(-124.7, 48.05, -123.1, 48.6),
        sea & shapely.box(-126, 48.3, -124.7, 49),
    ],
    crs=4326,
)

# %%
# The soundings are in degrees, and the map is to be in UTM. The model remembers the CRS that it
# was fitted in, and reprojects what comes in another. Depths are positive and skewed, so it models
# their square root. In the variogram, the kernel matches the short distances, which matter most for
# prediction. Depths change most slowly at 135 degrees, along the straits.

points = soundings.geometry.to_crs(32610)
model = LocalApproxGPRegressor(y_transform="sqrt").fit(points, soundings["depth"])
variogram = plotting.VariogramDisplay.from_estimator(model, bins=8, max_distance=20_000)
variogram.ax_.set_xlabel("distance, m")
plt.show()

# %%
# One call gives the masked raster, with the chance of exceeding the limit. Another writes it.

found = geo.predict_grid(model, 1000, mask=geopandas.GeoSeries([sea], crs=4326), limit=150)
with tempfile.TemporaryDirectory() as folder:
    found.rio.to_raster(Path(folder) / "depth.tif")

_, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
titles = {
    "mean": "depth, m, and the three basins",
    "std": "its std, m",
    "exceedance": "the chance of over 150 m",
}
for ax, name, colours in zip(axes, titles, ["Blues", "magma_r", "Purples"], strict=True):
    bar = {"location": "bottom", "label": ""}
    found[name].plot(ax=ax, cmap=colours, robust=name != "exceedance", cbar_kwargs=bar)
    ax.set(
        title=titles[name], aspect=1, facecolor="tan", xticks=[], yticks=[], xlabel="", ylabel=""
    )
basins.to_crs(32610).boundary.plot(ax=axes[0], color="k", linewidth=0.5).set(xlabel="", ylabel="")
plt.show()

# %%
# A polygon's total is its mean depth times its area: a volume. Errors at different places partly
# cancel, so a whole basin is known far better than any one place in it.

totals = geo.predict_areas(model, basins)
for basin in totals.itertuples():
    truth = depths["depth"][depths.within(basin.geometry)].mean() * basin.true_area
    print(
        f"{basin.name}: {basin.total / 1e9:.0f} ± {2 * basin.total_std / 1e9:.0f} km³; "
        f"all the depths give {truth / 1e9:.0f}"
    )
