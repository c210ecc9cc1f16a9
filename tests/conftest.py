import atexit
import os
import shutil
import tempfile

os.environ.setdefault("MPLBACKEND", "Agg")
# Workers and subprocesses share one folder of machine code, and leave the user's alone.
if "BAYESLIFE_CACHE" not in os.environ:
    os.environ["BAYESLIFE_CACHE"] = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, os.environ["BAYESLIFE_CACHE"], ignore_errors=True)
