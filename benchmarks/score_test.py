"""How often a fit with the default interaction warns of a pairwise dependence."""

from benchmarks.timing import print_header, print_row
from tests.studies.false_alarms import DESIGNS, share_warned

if __name__ == "__main__":
    print_header("design", "β", "product data", "pairwise data")
    for name, design in DESIGNS.items():
        shares = [share_warned(each, *design) for each in ("product", "pairwise")]
        print_row(name, f"{design[3]:g}", f"{shares[0]:.1%}", f"{shares[1]:.0%}")
