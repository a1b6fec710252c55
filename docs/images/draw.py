"""Draws the pictures in this folder: python docs/images/draw.py"""

import io
from pathlib import Path

from PIL import Image

from shoal.report import figure, figure_bytes, plot
from shoal.systems import Scenario

HERE = Path(__file__).parent
DPI = 170


def picture(drawn):
    return Image.open(io.BytesIO(figure_bytes(drawn, dpi=DPI)))


def save(name, *columns):
    """Columns of figures side by side."""
    columns = [[picture(drawn) for drawn in column] for column in columns]
    height = max(sum(part.height for part in column) for column in columns)
    sheet = Image.new("RGB", (sum(column[0].width for column in columns), height), "white")
    left = 0
    for column in columns:
        top = 0
        for part in column:
            sheet.paste(part, (left, top))
            top += part.height
        left += column[0].width
    sheet.save(HERE / name, optimize=True)


secure = Scenario.load("rov-secure", {"output_step": 0.02}).run()
depth = plot(secure, "position.z", time=(25, 45), width=4, height=2)
save("routes.png", [figure(secure, "routes")], [depth, figure(secure, "crossing", width=4, height=2.05)])
save("plot.png", [plot(Scenario.load("rov-filtered").run(), "position.z", "input.z")])
save(
    "graphs.png", *([figure(Scenario.load(name).run(), "graph", width=2.8)] for name in ("liar", "jammed", "directed"))
)
