"""The public data sets, as their authors saved them."""

import re
import tomllib

import classics
import databases
import discovery
import harness
import pytest


def f1(hornet, task, *flags):
    hornet.rules(task, *flags)
    return hornet.json("evaluate", "model.json", task)["f1"]


@pytest.fixture
def runner(hornet):
    return harness.Hornet(hornet.binary, hornet.folder)


@pytest.mark.parametrize(
    ("task", "algorithm", "least"),
    [
        ("bongard-th3/task.toml", "hornet", 0.99),
        ("bongard-th3/task.toml", "quickfoil", 0.91),
        ("hiv/ester.toml", "hornet", 0.99),
        ("hiv/ester.toml", "quickfoil", 0.7),
        ("popper/trains1", "hornet", 1),
        ("popper/zendo1", "hornet", 1),
        ("popper/noisy-zendo2-10", "hornet", 0.85),
        ("popper/kinship-ancestor", "hornet", 1),
        ("krk", "hornet", 0.99),
        ("kinship", "hornet", 1),
        ("foil/hinton.d", "hornet", 1),
        ("uwcse", "hornet", 0.4),
    ],
)
def test_f1(hornet, data, task, algorithm, least):
    assert f1(hornet, data / task, "--algorithm", algorithm) >= least


def test_webkb(hornet, data):
    assert sum(f1(hornet, data / f"webkb/{name}.toml") for name in ["cornell", "texas", "wash", "wisc"]) / 4 > 0.45


def test_trains(hornet, data):
    [rule] = hornet.rules(data / "trains")
    assert set(re.findall(r"\w+\([\w,]+\)", rule)) == {
        "eastbound(Train)",
        "has_car(Train,Car)",
        "short(Car)",
        "closed(Car)",
    }


@pytest.mark.parametrize("name", ["member", "ackermann", "qs44"])
def test_recursive_definitions(hornet, data, name):
    model = hornet.json("learn", data / f"foil/{name}.d")
    assert any(model["target"] in rule["clause"].partition(":-")[2] for rule in model["rules"])
    assert (model["training"]["fp"], model["training"]["fn"]) == (0, 0)


@pytest.mark.parametrize(("algorithm", "most"), [("hornet", 38), ("noisy-or", 41)])
def test_krk(runner, data, algorithm, most):
    assert classics.krk_errors(runner, data, algorithm) <= most


def test_kinship(runner, data):
    assert classics.kinship_right(runner, data, "noisy-or") >= 78


@pytest.mark.parametrize("algorithm", ["foil-d", "foil-dh"])
def test_foil_d_fits_its_papers_data(runner, data, algorithm):
    for task in [data / "trains", data / "foil/hinton.d", *classics.kinship_tasks(runner, data)]:
        assert classics.fitted(runner, task, algorithm)[0], task


def test_mutagenesis(hornet, data):
    assert hornet.json("cv", data / "mutagenesis")["accuracy"] >= 0.85


def joins(hornet):
    return set(re.findall(r"# (\w+) joins (\S+)", (hornet.folder / "task.toml").read_text()))


def test_berka(hornet, data):
    hornet("init", data / "berka", "--target", "loan.status=B,D")
    keys = {(f"{table}_id", f"{table}.{table}_id") for table in ["account", "client", "disp"]}
    assert joins(hornet) == keys | {("district_id", "district.A1")}
    assert hornet.rules("task.toml") and hornet.lines("mine", "task.toml")


def test_chinook(hornet, data):
    hornet("init", data / "chinook/Chinook_Sqlite.sqlite", "--target", "Invoice.BillingCountry=USA")
    text = (hornet.folder / "task.toml").read_text()
    assert len(re.findall(r"# \w+ joins ", text)) == 11
    assert "invoice_billing_country" not in tomllib.loads(text)["relations"]
    assert f1(hornet, "task.toml") == 1


def described(hornet, data, name, *flags):
    """The joins and the times that `init` gives one of the real databases."""
    hornet("init", data / "real" / name / "tables", *flags)
    tables = tomllib.loads((hornet.folder / "task.toml").read_text())["tables"]
    found = {
        f"{own}.{','.join(j['columns'])}>{j['table']}" for own, table in tables.items() for j in table.get("joins", [])
    }
    times = {own: table["time"] for own, table in tables.items() if "time" in table}
    columns = {own: tables[own]["columns"][time] for own, time in times.items()}
    return found, times | {
        own: column["through"][0] for own, column in columns.items() if isinstance(column, dict) and "through" in column
    }


REAL = {
    "berka": (
        ["--target", "loan.status=B,D", "--cutoff", "date"],
        "account.district_id>district client.district_id>district card.disp_id>disp disp.client_id>client "
        "disp.account_id>account loan.account_id>account order.account_id>account trans.account_id>account",
        {
            "account": "date",
            "card": "issued",
            "loan": "date",
            "trans": "date",
            "disp": "account_id",
            "order": "account_id",
        },
    ),
    "f1-dnf": (
        ["--target", "entries.outcome=1", "--cutoff", "date"],
        "constructor_standings.raceId>races constructor_standings.constructorId>constructors entries.driverId>drivers "
        "driver_standings.raceId>races driver_standings.driverId>drivers races.circuitId>circuits "
        "qualifying.raceId>races qualifying.driverId>drivers qualifying.constructorId>constructors "
        "results.raceId>races results.driverId>drivers results.constructorId>constructors results.statusId>status",
        {"entries": "date", "races": "date"}
        | dict.fromkeys(["constructor_standings", "driver_standings", "qualifying", "results"], "raceId"),
    ),
    "genes": (
        ["--target", "Classification.Localization=nucleus"],
        "Genes.GeneID>Classification Interactions.GeneID1>Classification Interactions.GeneID2>Classification",
        {},
    ),
    "lahman": (
        ["--target", "People.inducted=Y"],
        "AllstarFull.playerID>People AwardsPlayers.playerID>People Batting.playerID>People Pitching.playerID>People ",
        {},
    ),
    "oulad": (
        ["--target", "enrolment.final_result=Fail,Withdrawn"],
        "submission.enrolment_id>enrolment submission.id_assessment>assessment",
        {},
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_real_databases_get_their_joins_and_times(hornet, data, name):
    flags, expected, times = REAL[name]
    assert described(hornet, data, name, *flags) == (set(expected.split()), times)


@pytest.mark.parametrize(
    ("name", "least"), [("adult", 0.928), ("berka", 0.952), ("f1-dnf", 0.742), ("lahman", 0.938), ("oulad", 0.869)]
)
def test_boost_is_near_lightgbms_auc_and_the_default_has_few_rules(runner, data, name, least):
    assert databases.run(runner, data / "real" / name, "boost").measures["AUC"] >= least - 0.02
    assert databases.run(runner, data / "real" / name, "hornet").rules <= 10


def test_boost_is_near_lightgbm_on_classes_and_numbers(runner, data):
    assert databases.run(runner, data / "real/genes", "boost").measures["accuracy"] >= 0.697 - 0.02
    assert databases.run(runner, data / "real/f1-position", "boost").measures["MAE"] <= 3.035


def test_umls(hornet, data):
    assert len(hornet.lines("mine", data / "umls")) > 100
    assert hornet.rules(data / "umls", "--max-rules", 2)


@pytest.mark.parametrize(
    ("table", "count"),
    [("iris", 4), ("nursery", 1), ("breast-cancer-wisconsin", 46), ("abalone", 137), ("bridges", 142)],
)
def test_dependencies(hornet, data, table, count):
    assert len(hornet.lines("discover", "fds", data / f"fd/{table}.csv")) == count


def test_the_planted_warranty_rules_are_found_in_one_process_and_on_two_workers(runner):
    assert [row[-1] for row in discovery.runs(runner)] == ["the 2 planted ones"] * 2


def test_the_first_screen_of_the_readme(hornet, root, data):
    command, *shown = (root / "README.md").read_text().split("```console\n")[1].split("```")[0].splitlines()
    printed = hornet("learn", data / "real/lahman/tables", *command.split()[4:]).splitlines()
    assert len(shown) > 3 and printed[: len(shown)] == shown
