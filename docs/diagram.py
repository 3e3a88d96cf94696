"""Draw the picture of one term that opens the explanation of the model."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

REGIONS, PRODUCTS = ["North", "South", "West"], ["tea", "coffee"]
A = np.array([[0.8, 0.3, 0], [0, 0.7, 0], [0.1, 0, 0.6]])
B = np.array([[0.9, 0.2], [0, 0.8]])
BEFORE = np.array([[0, 0], [0, 10], [0, 0]])


def matrix(panel, left, values, title, rows, columns, colours):
    height, width = values.shape
    top = height / 2
    extent = (left, left + width, -top, top)
    panel.imshow(values, cmap=colours, vmin=0, vmax=1.8 * values.max(), extent=extent)
    for (i, j), value in np.ndenumerate(values):
        x, y = left + j + 0.5, top - i - 0.5
        panel.add_patch(plt.Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, edgecolor="0.6"))
        panel.text(x, y, f"{value:.2g}", ha="center", va="center", size=11)
    for i, label in enumerate(rows):
        panel.text(left - 0.1, top - i - 0.5, label, ha="right", va="center", size=9, color="0.3")
    for j, label in enumerate(columns):
        panel.text(left + j + 0.5, top + 0.1, label, ha="center", size=9, color="0.3")
    panel.text(left + width / 2, -1.8, title, ha="center", va="top", size=11)


figure, panel = plt.subplots(figsize=(10, 3.3), layout="constrained")
matrix(panel, 0, A @ BEFORE @ B.T, "expected\nthis month", REGIONS, PRODUCTS, "Greys")
matrix(panel, 4, A, "$A_1$: how regions\nact on regions", REGIONS, REGIONS, "Blues")
matrix(panel, 9, BEFORE, "$X_{t-1}$:\nlast month", REGIONS, PRODUCTS, "Greys")
matrix(panel, 13, B.T, "$A_2'$: how products\nact on products", PRODUCTS, PRODUCTS, "Oranges")
for x, sign in ((2.55, "$=$"), (7.55, r"$\times$"), (11.55, r"$\times$")):
    panel.text(x, 0, sign, ha="center", va="center", size=18)
panel.set(xlim=(-1, 15.6), ylim=(-2.8, 2))
panel.axis("off")
figure.savefig(Path(__file__).parent / "pictures" / "term.png", dpi=100)
