"""A real local Spark. Set DFMATCH_REQUIRE_SPARK=1 to fail, not skip, where there is none."""

import os
import shutil
import sys
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="package")
def session(tmp_path_factory):
    if not os.environ.get("DFMATCH_REQUIRE_SPARK"):
        if not find_spec("pyspark"):
            pytest.skip("PySpark is not installed: install the extra 'spark'")
        if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
            pytest.skip("Spark needs Java 17 or later, and none is installed")
    from pyspark.sql import SparkSession

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    settings = {
        "spark.master": "local[2,2]",  # A task has two tries.
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = SparkSession.builder.config(map=settings).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture
def spark(session):
    """With no setting left over from another test."""
    session.conf.set("spark.sql.shuffle.partitions", 3)
    session.conf.set("spark.sql.adaptive.enabled", True)
    session.conf.set("spark.sql.session.timeZone", "UTC")
    return session


@pytest.fixture
def small_parts(spark, monkeypatch):
    """A few hundred rows then make several shards and kernel calls."""
    from dfmatch._backends.spark import shuffle, sums

    monkeypatch.setattr(sums, "ROWS_IN_A_SHARD", 150)
    monkeypatch.setattr(shuffle, "ROWS_IN_A_CALL", 50)
