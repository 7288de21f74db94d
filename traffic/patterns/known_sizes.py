"""The field's flow-size distributions, as bytes and the percentage of flows up to them. Linear in between."""

import numpy as np

from traffic.files.size_cdf import SizeCdf

_K, _M = 1e3, 1e6
_POINTS = {
    # Alizadeh et al., Data Center TCP (DCTCP)
    "web-search": (
        (0, 10 * _K, 20 * _K, 30 * _K, 50 * _K, 80 * _K, 200 * _K, 1 * _M, 2 * _M, 5 * _M, 10 * _M, 30 * _M),
        (0, 15, 20, 30, 40, 53, 60, 70, 80, 90, 97, 100),
    ),
    # Greenberg et al., VL2: A Scalable and Flexible Data Center Network
    "data-mining": (
        (0, 180, 216, 560, 900, 1100, 1870, 3160, 10 * _K, 400 * _K, 3.16 * _M, 100 * _M, 1000 * _M),
        (0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 100),
    ),
    # Roy et al., Inside the Social Network's (Datacenter) Network
    "hadoop": (
        (
            *(0, 100, 200, 300, 350, 400, 500, 600, 700, 1 * _K, 2 * _K, 7 * _K, 30 * _K, 50 * _K, 80 * _K),
            *(120 * _K, 300 * _K, 1 * _M, 2 * _M, 10 * _M),
        ),
        (0, 1, 2, 5, 15, 20, 30, 40, 50, 60, 67, 70, 72, 82, 87, 90, 95, 97.5, 99, 100),
    ),
}


def known_cdf(name: str) -> SizeCdf:
    sizes, percentages = _POINTS[name]
    return SizeCdf(np.array(sizes, dtype=float), np.array(percentages) / 100, name, stepped=False)
