"""Azure Blob Storage, as Azurite serves it on loopback."""

import base64
import re
import subprocess

import pytest
from azure.storage.blob import BlobServiceClient

KEY = base64.b64encode(b"a static key for checks").decode()
LOGS = {"HORNET_LOG_FORMAT": "json"}


@pytest.fixture(scope="module")
def endpoint():
    flags = ["--blobHost", "127.0.0.1", "--blobPort", "0", "--inMemoryPersistence", "--silent"]
    command = ["env", f"AZURITE_ACCOUNTS=checks:{KEY}", "azurite-blob", *flags, "--disableTelemetry"]
    with subprocess.Popen([*command, "--skipApiVersionCheck"], stdout=subprocess.PIPE, text=True) as server:
        address = next(filter(None, (re.search(r"listens on (http://\S+)", line) for line in server.stdout)))[1]
        yield f"{address}/checks"
        server.kill()


@pytest.fixture(scope="module")
def connection(endpoint, root):
    """The shop's tables, of which one is a folder. Folders have the empty blobs with which Azure's tools mark them."""
    text = f"DefaultEndpointsProtocol=http;AccountName=checks;AccountKey={KEY};BlobEndpoint={endpoint};"
    container = BlobServiceClient.from_connection_string(text).create_container("data")
    for file in (root / "examples/shop").glob("*.csv"):
        container.upload_blob("shop/" + file.name.replace("items", "items/part-0"), file.read_bytes())
    for file in (root / "examples/family").iterdir():
        container.upload_blob(f"family/{file.name}", file.read_bytes())
    for folder in ["shop", "shop/items", "shop/empty", "family"]:
        container.upload_blob(folder, b"", metadata={"hdi_isfolder": "true"})
    return {"AZURE_STORAGE_CONNECTION_STRING": text}


def test_the_usual_variables_and_folder_markers(hornet, root, endpoint, connection):
    target = "orders.status=late"
    account = {"AZURE_STORAGE_ACCOUNT": "checks", "AZURE_STORAGE_KEY": f"{KEY}\n", "AZURE_STORAGE_ENDPOINT": endpoint}
    for env in [connection, account]:
        learned = hornet("learn", "az://data/shop", "--target", target, env=env)
        assert learned == hornet("learn", root / "examples/shop", "--target", target)


def test_a_cluster_keeps_its_data_and_its_state_there(hornet, root, connection):
    def coordinator():
        flags = ["--listen", "127.0.0.1:0", "--state", "az://data/state", "--data-root", "az://data"]
        return {"HORNET_COORDINATOR": hornet.serve(["coordinator", *flags], connection | LOGS, "listening")["address"]}

    first = coordinator()
    hornet.serve(["worker"], connection | LOGS | first, "registered")
    hornet("prepare", "az://data/family/task.toml", "-o", "az://data/prepared", env=first)
    rules = hornet("learn", "az://data/prepared/task.toml", env=first)
    assert rules == hornet("learn", root / "examples/family/task.toml")

    second = coordinator()
    prepared, learned = hornet.lines("job", "list", env=second)
    assert hornet("job", "result", learned["id"], env=second) == rules
    hornet("job", "delete", prepared["id"], env=second)
    assert hornet.lines("job", "list", env=coordinator()) == [learned]
