"""The page of jobs, in headless Chromium."""

import shutil
import urllib.request

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

MARKUP = "<img src=x onerror=document.title=1>"
SERVER = {"HORNET_LOG_FORMAT": "json", "HORNET_WORKER_TOKEN": "the-workers-token"}


@pytest.fixture
def browser(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in [
        *["headless", "no-sandbox", "disable-gpu", "disable-quic", "no-first-run", "no-proxy-server", "disable-sync"],
        *["disable-background-networking", "disable-component-update", f"user-data-dir={tmp_path / 'browser'}"],
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_a_job_is_followed_from_the_queue_to_its_report(hornet, root, browser):
    def wait(condition):
        WebDriverWait(browser, 120, ignored_exceptions=[WebDriverException]).until(lambda _: condition() or False)

    def text():
        return browser.find_element(By.TAG_NAME, "body").text

    shutil.copytree(root / "examples/family", hornet.folder / MARKUP)
    (hornet.folder / "tokens").write_text("<b>ann anns-token\n")
    flags = ["--listen", "127.0.0.1:0", "--ui", "127.0.0.1:0", "--client-tokens", str(hornet.folder / "tokens")]
    listening = hornet.serve(["coordinator", *flags], SERVER, "listening")
    cluster = {"HORNET_COORDINATOR": listening["address"]}
    job = hornet("job", "submit", f"{MARKUP}/task.toml", env=cluster | {"HORNET_TOKEN": "anns-token"}).strip()
    with pytest.raises(OSError, match="401"):
        urllib.request.urlopen(f"http://{listening['ui']}/")

    browser.get(f"http://ann:anns-token@{listening['ui']}/")
    wait(lambda: "waiting for workers" in text() and MARKUP in text() and "<b>ann" in text())
    assert not browser.find_elements(By.CSS_SELECTOR, "img, b, script")
    hornet.serve(["worker"], SERVER | cluster, "registered")
    # The page follows by itself.
    wait(lambda: "succeeded" in text() and browser.find_elements(By.TAG_NAME, "meter"))
    wait(lambda: browser.find_element(By.LINK_TEXT, job).click() or True)
    wait(lambda: "grandmother(Person,Person2) :- " in text())
    browser.find_element(By.LINK_TEXT, "The report").click()
    wait(lambda: browser.title == "Rules for grandmother")
    assert browser.find_element(By.CSS_SELECTOR, "svg .node").size["width"] > 0
