"""Saves a small warehouse in the present format. Run it once, after adding a migration:

PYTHONPATH=tests .venv/bin/python tests/warehouse/formats/make.py
"""

import lzma
import os
import tempfile
from pathlib import Path

from sojourn import sql
from support import Folder

os.environ["LOGNAME"] = "actuary"
with tempfile.TemporaryDirectory() as temporary:
    folder = Folder(Path(temporary)).standard()
    folder.write("tables/curve.csv", "term,rate\n1,0.03\n10,0.035\n40,0.04\n")
    policies = "policy_id,age,state,benefit,premium\nA,35,healthy,900,60\nB,50,sick,1200,90\n"
    folder.write("tables/book.csv", policies)
    folder.write(
        "studies/book.toml",
        'kind = "valuation"\nbasis = "b"\nproduct = "p"\npolicies = "tables/book.csv"\n'
        'interest = { table = "tables/curve.csv" }\n',
    )
    folder.publish("one")
    folder.product(benefit=2000).publish("two")
    folder.cli("approve", "1")
    with (
        Path(__file__).with_name(f"{len(sql.names_in('migrations'))}.duckdb.xz").open("xb") as file
    ):
        file.write(lzma.compress((folder.root / "sojourn.duckdb").read_bytes()))
