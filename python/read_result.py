"""Opens a 2D result with xarray, prints a value, and draws its last snapshot beside a time series.

Usage: python read_result.py ripples.h5 ripples.png
"""

import sys

import matplotlib.pyplot as plt
import xarray


def main(result: str, picture: str) -> None:
    with xarray.open_dataset(result) as snapshots, xarray.open_dataset(result, group="series") as series:
        name = next(iter(snapshots.data_vars))
        last = snapshots[name].isel(time=-1)
        print(f"{name} near x = 0.5, y = 0.5: {float(last.sel(x=0.5, y=0.5, method='nearest')):.6g}")

        figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
        last.plot.pcolormesh(ax=left)
        series[f"{name}_max"].plot.line(ax=right)
        figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
