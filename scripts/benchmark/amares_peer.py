"""pyAMARES on a stack of FIDs. A script of its own, since pyAMARES may live in another environment.

Usage: python amares_peer.py FIDS.npz TABLE.csv OUT.npz
"""

import logging
import sys
import time
import warnings

import numpy as np


def main(fids, table, out):
    import pyAMARES
    from pyAMARES.kernel.objective_func import default_objective

    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    given = np.load(fids)
    sampling = {"MHz": float(given["mhz"]), "sw": 1 / float(given["dt"]), "deadtime": float(given["start"])}
    setup = pyAMARES.initialize_FID(given["ys"][0], priorknowledgefile=table, preview=False, **sampling)
    magnitudes, started = [], time.process_time()
    for y in given["ys"]:
        setup.fid = y
        # Its default method, which is the faster one here, and the bare fit without its report.
        result = pyAMARES.fitAMARES_kernel(setup, setup.initialParams, default_objective, "least_squares")
        magnitudes.append([result.params[f"ak_{name}"].value for name in setup.peaklist])
    np.savez(out, magnitudes=magnitudes, seconds=(time.process_time() - started) / len(magnitudes))


if __name__ == "__main__":
    main(*sys.argv[1:])
