import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

THIN_YEAR, THIN_AREA = 2013, "6"
FAR_EAST = 500.0


def make_records(seed=0, count=900):
    """Synthetic. 2013, area 6, South in 2015 and the deepest water each have too few fishers."""
    rng = np.random.default_rng(seed)
    year = rng.integers(2011, 2017, count)
    area, diver = rng.integers(1, 7, count), rng.integers(12, size=count)
    is_thin = (year == THIN_YEAR) | (area == 6) | ((year == 2015) & (area > 3))
    diver = np.where(is_thin, diver % 2, diver)
    effort = rng.uniform(1, 6, count).round(1)
    log_rate = 4 - 0.1 * (year - 2011) + 0.05 * diver + 0.1 * area + rng.normal(0, 0.3, count)
    return pd.DataFrame(
        {
            "date": pd.to_datetime([f"{y - 1}-10-01" for y in year])
            + pd.to_timedelta(rng.integers(365, size=count), "D"),
            "diver": [f"QD{number:02}X" for number in diver],
            "vessel": [f"Zq Kōtuku {'ABCDEF'[number % 6]}" for number in diver],
            "client": 8_765_400 + diver % 4,
            "tag": [f"ZT{number}Q" for number in diver],  # a fisher's code under no known header
            "area": area,
            "region": np.where(area > 3, "South", "North"),
            "condition": np.where(area == 6, "murky", rng.choice(["calm", "rough"], count)),
            "depth": np.where(area == 6, rng.uniform(40, 60, count), rng.uniform(2, 20, count)),
            "x": np.where(area == 6, FAR_EAST, 20.0 * area) + rng.uniform(0, 20, count),
            "y": rng.uniform(0, 60, count),
            "effort": effort,
            "catch": effort * np.exp(log_rate),
        }
    )


@pytest.fixture(scope="session")
def records():
    return make_records()


@pytest.fixture(scope="session")
def leaks(records):
    """Finds the codes in a folder's names and bytes, inside any archive, and in other text."""
    codes = {str(code) for name in ("diver", "vessel", "client", "tag") for code in records[name]}
    codes |= {json.dumps(code)[1:-1] for code in codes} | {"Zq K"}
    # Not within a number's digits, or a picture's base 64.
    pattern = re.compile(rf"(?<![\d.])({'|'.join(map(re.escape, codes))})", re.IGNORECASE)

    def find(folder, *texts):
        contents = dict(enumerate(texts))
        for path in folder.rglob("*"):
            raw = path.read_bytes() if path.is_file() else b""
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as book:
                    raw = b"".join(map(book.read, book.namelist()))
            elif path.suffix == ".png":
                raw = raw[: raw.index(b"IDAT")] + raw[raw.rindex(b"IEND") :]
            text = re.sub(r"base64,[^\"]*", "", raw.decode(errors="replace"))
            contents[path.relative_to(folder).as_posix()] = f"{path.name} {text}"
        return {
            name: found[0] for name, text in contents.items() if (found := pattern.search(text))
        }

    return find


@pytest.fixture
def drawn(monkeypatch):
    """All the text in each figure, which a search of its pixels would miss. Saves drawing it."""
    from matplotlib.text import Text

    from cpue.report import style

    texts = []

    def render(figure):
        for axes in figure.axes:
            texts.extend(t.get_text() for t in (*axes.get_xticklabels(), *axes.get_yticklabels()))
        texts.extend(text.get_text() for text in figure.findobj(Text))
        return b"IDAT IEND"

    monkeypatch.setattr(style, "render_png", render)
    return texts
