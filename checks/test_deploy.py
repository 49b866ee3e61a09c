"""The manifests, and the service as docs/operations.md describes it."""

import re
import shutil
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

TOKENS = {"client": "the-clients-token-for-checks", "worker": "the-workers-token-for-checks"}


def rendered(root, folder):
    return list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", root / "deploy" / folder])))


@pytest.mark.parametrize("folder", ["base", "overlays/s3", "overlays/tls"])
def test_the_manifests_fit_the_kubernetes_schemas(root, folder):
    objects = rendered(root, folder)
    assert {"Deployment", "Service", "NetworkPolicy", "PodDisruptionBudget"} <= {item["kind"] for item in objects}
    for item in objects:
        kubernetes_validate.validate(item, kubernetes_validate.latest_version(), strict=True)


def pod(objects, name, local):
    """A Deployment's arguments and environment, as the kubelet would make them, moved by `local`."""
    by_name = {(item["kind"], item["metadata"]["name"]): item for item in objects}
    [container] = by_name["Deployment", name]["spec"]["template"]["spec"]["containers"]
    limits = container["resources"]["limits"]
    fields = {
        "status.podIP": "127.0.0.1",
        "limits.cpu": limits["cpu"],
        "limits.memory": str(int(limits["memory"].removesuffix("Gi")) << 30),
    }
    env = {}
    for source in container["envFrom"]:
        env |= by_name["ConfigMap", source["configMapRef"]["name"]]["data"]
    for variable in container["env"]:
        [(kind, source)] = variable["valueFrom"].items()
        is_secret = kind == "secretKeyRef"
        env[variable["name"]] = (
            TOKENS[source["key"]] if is_secret else fields[source.get("fieldPath") or source["resource"]]
        )
    arguments = [re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], word) for word in container["args"]]
    return [local(word) for word in arguments], {name: local(value) for name, value in env.items()}


@pytest.fixture
def cluster(hornet, root):
    """A coordinator and two workers. Each pod has a loopback address of its own, and its volumes are folders."""
    objects = rendered(root, "base")
    shutil.copytree(root / "examples/family", hornet.folder / "data/family")
    for volume in ["state", "spill"]:
        (hornet.folder / volume).mkdir()

    def at(address):
        def local(text):
            text = re.sub(r"^/(data|state|spill)$", lambda match: f"{hornet.folder}{match[0]}", text)
            return re.sub(r"\[::\]|127\.0\.0\.1", address, text).replace("hornet-coordinator:", "127.0.70.1:")

        return local

    hornet.serve(*pod(objects, "hornet-coordinator", at("127.0.70.1")), "listening")
    for address in ["127.0.70.2", "127.0.70.3"]:
        hornet.serve(*pod(objects, "hornet-worker", at(address)), "registered")
    return {"HORNET_COORDINATOR": "127.0.70.1:7070", "HORNET_TOKEN": TOKENS["client"]}


def test_the_manifests_arguments_make_a_working_cluster(hornet, cluster):
    assert len(hornet.lines("cluster", env=cluster)) == 2
    assert hornet("learn", "data/family/task.toml", env=cluster) == hornet("learn", "data/family/task.toml")


def test_the_python_client_of_the_docs(hornet, root, cluster):
    [client] = re.findall(r"```python\n(.*?)```", (root / "docs/operations.md").read_text(), re.DOTALL)
    generate = ["-m", "grpc_tools.protoc", "-I", root / "proto", "--python_out=.", "--grpc_python_out=."]
    subprocess.check_call([sys.executable, *generate, *(root / "proto/hornet/v1").glob("*.proto")], cwd=hornet.folder)
    task = hornet.folder / "data/family/task.toml"
    output = subprocess.check_output([sys.executable, "-c", client, task], cwd=hornet.folder, env=cluster, text=True)
    assert output.splitlines()[-1] == hornet.rules(task)[0]


def test_compose_builds_one_image_and_lets_workers_write(root):
    services = yaml.safe_load((root / "deploy/compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["coordinator"]
    assert services["worker"]["image"] == services["coordinator"]["image"]
    assert services["worker"]["volumes"][0].endswith(":/data")
