"""The paper's example of a random walk in Cauchy noise, which has no mean.

python examples/cauchy_noise.py docs/cauchy_noise.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from hfvol.filters import Exponential, Median, Squared, choose, estimate

rng = np.random.default_rng(1)
signal = np.cumsum(0.2 * rng.standard_normal(1000))
y = signal + rng.standard_cauchy(1000)

half_lives = np.geomspace(1.5, 60, 25)
choice = choose(y, Median(), [Exponential(half_life) for half_life in half_lives])
median = estimate(y, Median(), choice.weights)
mean = estimate(y, Squared(), choice.weights)
for name, filtered in (("median", median), ("mean", mean)):
    print(f"Mean error of the weighted {name}: {np.abs(filtered - signal).mean():.2f}")

figure = Figure(figsize=(10, 3.6), layout="constrained")
path, losses = figure.subplots(1, 2, width_ratios=[5, 2])
low, high = signal.min() - 8, signal.max() + 8
path.plot(np.clip(y, low, high), ".", color="0.75", markersize=3, label="data, cut at the edges")
path.plot(mean, color="#E69F00", linewidth=1, label="weighted mean")
path.plot(signal, color="black", linewidth=1, label="signal")
path.plot(median, color="#0072B2", linewidth=1.5, label="weighted median")
path.set(xlabel="t", ylabel="y", ylim=(low - 0.3, high + 0.3), title="Simulated Cauchy noise")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
losses.semilogx(half_lives, choice.losses[:, 0], color="#0072B2")
losses.set_xticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
losses.minorticks_off()
losses.set(xlabel="half-life (observations)", ylabel="mean absolute prediction error")
losses.set_title(f"Chosen half-life: {choice.weights.half_life:.1f}")
figure.savefig(sys.argv[1], dpi=100)
