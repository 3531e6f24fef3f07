"""The dashboard, in Chromium."""

import json
import signal
import tempfile

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from nodes import HOST, MARKUP, TAG, WithNodes, eventually, unused_address


def start_chromium(profile):
    options = webdriver.ChromeOptions()
    for flag in ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
                 "--disable-component-update", "--no-proxy-server", "--window-size=1280,900",
                 "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 f"--user-data-dir={profile}"]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    options.ignore_local_proxy_environment_variables()
    return webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)


class InChromium(WithNodes):
    @classmethod
    def setUpClass(cls):
        profile = cls.enterClassContext(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        cls.browser = start_chromium(profile)
        cls.addClassCleanup(cls.browser.quit)

    def tearDown(self):
        """No script may have failed, and nothing may have run into the security policy."""
        self.browser.get("about:blank")
        log = self.browser.get_log("browser")
        self.assertEqual([entry for entry in log if entry["source"] != "network"], [])

    def open(self, node, phase="Serving"):
        self.browser.get(f"http://{node.admin}/")
        self.see("#phase", phase)

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def count(self, selector):
        return len(self.browser.find_elements(By.CSS_SELECTOR, selector))

    def see(self, selector, *texts):
        eventually(lambda: self.find(selector).text, lambda shown: all(t in shown for t in texts))

    def enter(self, selector, text):
        self.find(selector).clear()
        self.find(selector).send_keys(text, Keys.ENTER)

    def choose(self, value):
        self.find(f"input[value='{value}'] + span").click()

    def emulate(self, width, scheme):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})


class Page(InChromium):
    def test_a_new_node_says_that_it_has_nothing_yet(self):
        node = self.start_node()
        self.open(node)
        self.see("#ratio-chart", "No requests")
        self.see("#curve", "No cacheable requests yet")
        self.see("#policy", "forecast", "Learning")
        self.see("#store", "Healthy", "0 B of")
        self.see("#origins", self.origin, "In use")
        self.see("#cluster", "This is a single node")
        self.assertNotRegex(self.browser.page_source, "NaN|undefined|Infinity")
        self.assertFalse(self.find("#sign-out").is_displayed())
        loaded = self.browser.execute_script(
            "return performance.getEntriesByType('resource').map(entry => entry.name)")
        self.assertEqual({url.split("/")[2] for url in loaded}, {node.admin})

    def test_shows_traffic_from_before_it_was_opened(self):
        node = self.start_node()
        for target in ["/a"] * 6 + ["/large", "/private"]:
            node.hits(target)
        eventually(lambda: sum(point["requests"] for point in
                               json.loads(node.read("/history?span=5m"))["points"]) == 8)
        self.open(node)
        for span in ["24h", "1h", "5m"]:
            self.choose(span)
            self.see("#hit-ratio", "62.5%", "of 8 requests")
            self.see("#byte-hit-ratio", "50.0%", "of 10 KiB")
            self.see("#origin-rate", "5 KiB in 3 requests")
        self.assertGreater(self.count("#ratio-chart path.line"), 0)
        self.see("#reasons", "private")
        self.see("#doubt", "Too few requests in the sample")
        self.see("#saving", "Uncertain")
        self.see("#policies", "forecast (this node)", "sieve", "28.6%")
        self.find("#curve .plot").send_keys(Keys.HOME, Keys.RIGHT, Keys.RIGHT)
        self.see("#curve .tip", "the present size", "28.6%")
        self.assertIn("Requests, this node 28.6%",
                      self.find("#curve [role=status]").get_attribute("textContent"))

    def test_markup_in_a_url_tag_or_header_stays_text(self):
        node = self.start_node(routes=[{"name": "<i>www</i>", "origin": self.origin}])
        target = f"/{MARKUP}?a=%41+b&c={MARKUP}"
        url = f"http://{HOST}{target}"
        self.assertEqual([node.hits(target), node.hits(target)], [False, True])
        self.open(node)
        self.enter("#inspect-url", url)
        self.see("#inspect-result", "Stored, in 1 variant", "Fresh", f"/{MARKUP}?a=", "<i>www</i>")
        self.see("#inspect-result table", MARKUP)
        self.see("#inspect-result .variant dl", TAG, "plain")
        self.enter("#purge-text", url)
        self.see("#purge-result", f"Purged: the URL {url}")
        self.assertEqual([node.hits(target), node.hits(target)], [False, True])
        self.choose("tag")
        self.enter("#purge-text", TAG)
        self.see("#purge-result", f"Purged: every object tagged {TAG}")
        self.assertFalse(node.hits(target))
        self.assertEqual(self.count("main :is(img, script, i, [onclick])"), 0)
        self.enter("#inspect-url", MARKUP)
        self.see("#inspect-result", f"'{MARKUP}' is not an absolute URL")
        self.assertEqual(self.count("#inspect-result > * > *"), 0)

    def test_purges_softly_and_asks_before_a_prefix(self):
        node = self.start_node()
        for target in ["/a", "/b", "/private"]:
            node.hits(target)
        self.open(node)
        self.enter("#inspect-url", f"http://{HOST}/private")
        self.see("#inspect-result", "Not stored. The origin says private")
        self.find("#purge-soft").click()
        self.enter("#purge-text", f" http://{HOST}/a ")
        self.see("#purge-result", "Marked as stale")
        self.enter("#inspect-url", f"http://{HOST}/a")
        self.see("#inspect-result", "Stale")
        self.find("#purge-soft").click()
        self.choose("prefix")
        self.enter("#purge-text", f"http://{HOST}/")
        self.browser.switch_to.alert.dismiss()
        self.assertTrue(node.hits("/b"))
        self.enter("#purge-text", f"http://{HOST}/")
        self.browser.switch_to.alert.accept()
        self.see("#purge-result", "Purged: every URL that starts with")
        self.assertFalse(node.hits("/b"))

    def test_warns_of_a_purge_that_cannot_have_been_meant(self):
        self.open(self.start_node())
        self.choose("tag")
        self.enter("#purge-text", "news, sport")
        self.see("#purge-result", "may not be what you meant", "one purge for each tag")
        self.assertEqual(self.count("#purge-result .notice.good"), 0)

    def test_says_when_the_node_goes_away_and_finds_it_again(self):
        node = self.start_node(policy="lru")
        self.open(node)
        self.see("#saving", "This node runs LRU")
        node.kill()
        self.see("#problems", "The node did not answer. These figures are from")
        self.see("#policy", "Needs no model")
        self.enter("#purge-text", f"http://{HOST}/")
        self.see("#purge-result", "may or may not hold")
        node.start()
        self.see("#phase", "Serving")
        self.assertEqual(self.find("#problems").text, "")

    def test_warns_of_a_dead_origin_and_a_refused_reload(self):
        urls = [self.origin, f"http://{unused_address(self)}"]
        node = self.start_node(routes=[{"origin": {"urls": urls, "health_check": {"fall": 1}}}])
        node.settings["policy"] = "unknown"
        node.write_settings()
        node.process.send_signal(signal.SIGHUP)
        self.open(node)
        self.see("#problems", "1 origin is out of use", "reload was refused")
        self.see("#origins", "1 of 2 in use", "Out")

    def test_fits_a_phone_in_the_dark_and_names_every_control(self):
        node = self.start_node()
        node.hits("/" + "long" * 100)
        self.addCleanup(self.emulate, 1280, "light")
        self.open(node)
        light = self.find("body").value_of_css_property("background-color")
        self.emulate(340, "dark")
        self.enter("#inspect-url", f"http://{HOST}/" + "long" * 100)
        self.see("#inspect-result", "Stored")
        self.see("#policies", "sieve")
        self.assertNotEqual(self.find("body").value_of_css_property("background-color"), light)
        self.assertLessEqual(self.find("html").get_property("scrollWidth"), 340)
        for control in self.find("#board").find_elements(By.CSS_SELECTOR, "input, button, .plot"):
            self.assertTrue(control.accessible_name, control.get_attribute("outerHTML"))


class Cluster(InChromium):
    def test_shows_the_members_and_who_confirmed_a_purge(self):
        names = [unused_address(self) for _ in range(2)]
        first, second = [self.start_member(name, names) for name in names]
        self.open(first)
        self.see("#cluster", "2 of 2 up", f"{first.address}\nthis node", second.address)
        self.choose("tag")
        self.enter("#purge-text", "plain")
        self.see("#purge-result", *(f"{name} Confirmed" for name in names))
        self.assertEqual(self.count("#purge-result .notice.good"), 1)
        second.kill()
        self.enter("#purge-text", "plain")
        self.see("#purge-result", "may still serve it", f"{first.address} Confirmed",
                 f"{second.address} Not reached")
        self.see("#cluster", "1 of 2 up", "Down", "1 purge to catch up on")
        self.see("#problems", "1 member of the cluster cannot be reached")

    def test_says_when_etcd_is_away(self):
        self.open(self.start_member_without_its_etcd(), phase="")
        self.see("#problems", "etcd cannot be reached")
        self.assertNotRegex(self.browser.page_source, "NaN|undefined|Infinity")


class Token(InChromium):
    def test_the_page_loads_and_asks_for_the_token(self):
        node = self.start_node(admin={"token": "s3cret"})
        node.hits("/a")
        self.open(node, "Locked")
        self.assertEqual(self.browser.switch_to.active_element, self.find("#token"))
        self.enter("#token", "wrong-€")
        self.see("#sign-in-result", "The token is wrong")
        self.assertNotIn(self.origin, self.browser.page_source)

        self.enter("#token", " s3cret ")
        self.see("#origins", self.origin)
        self.enter("#purge-text", f"http://{HOST}/a")
        self.see("#purge-result", "Purged")
        self.assertFalse(node.hits("/a"))
        self.assertEqual(self.browser.current_url, f"http://{node.admin}/")
        self.assertEqual(self.browser.get_cookies(), [])
        self.open(node)

        node.settings["admin"]["token"] = "another"
        node.write_settings()
        node.process.send_signal(signal.SIGHUP)
        self.see("#sign-in-result", "no longer accepts")
        self.assertFalse(self.find("#board").is_displayed())
        self.enter("#token", "another")
        self.see("#phase", "Serving")
        self.find("#sign-out").click()
        eventually(lambda: self.origin not in self.browser.page_source)
        self.see("#phase", "Locked")
        self.assertEqual(self.browser.execute_script("return sessionStorage.length"), 0)
