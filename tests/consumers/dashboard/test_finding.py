"""Finding a road, a time and an incident, in Chromium."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.helpers.broker import produce, wait_until
from tests.helpers.browsing import colour_at, hover, serving
from tests.helpers.corridor_maps import NAME, SEGMENTS, corridor_run
from tests.helpers.full_messages import ACCURACY, full_anomaly, full_map, incident_of
from tests.helpers.maps import map_of, road
from tests.helpers.serving import write_config
from wavegrid import KafkaSettings
from wavegrid.model.messages.accuracy import Accuracy

pytestmark = pytest.mark.browser

WORST_S = 1500
INCIDENT_RGB = [255, 122, 224]


def travel_s(time_s):
    return 4000.0 if time_s == WORST_S else 600.0


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Two hours of a corridor. `b` has an incident from 6,700 s, and `c` is silent from 7,100 s."""
    folder = tmp_path_factory.mktemp("replay")
    maps, joined = corridor_run([0, 5], silent_from_s=5)

    def at(message, time_s, **fields):
        times = {"time_s": time_s, "start_s": time_s - 5, "valid_until_s": time_s + 15}
        own = {name: value for name, value in times.items() if name in vars(message)}
        return message.model_copy(update=own | fields)

    files = {"maps": [], "corridors": [], "anomalies": [full_anomaly(7000)]}
    files["incidents"] = [incident_of(time_s, started_s=6700) for time_s in range(6750, 7200, 60)]
    for time_s in range(5, 7205, 5):
        silent = time_s >= 7100
        live = {} if silent else {"travel_time_s": travel_s(time_s), "delay_s": 3599.0}
        files["corridors"].append(at(joined[silent], time_s, usual_travel_time_s=250.0, **live))
        if time_s == WORST_S or time_s > 7000:
            accuracy = {"a": Accuracy(vehicles=3), "b": ACCURACY, "c": None}
            files["maps"] += [
                at(each.live_only(), time_s, travel_time_s=time_s, accuracy=accuracy[each.segment])
                for each in maps[3 * silent :][:3]
            ]
    for name, messages in files.items():
        (folder / f"{name}.jsonl").write_bytes(b"\n".join(one.to_json() for one in messages))
    unused = KafkaSettings(bootstrap_servers="127.0.0.1:1")
    corridors = [{"id": NAME, "segments": ["a", "b", "c"]}]
    config = write_config(folder, unused, SEGMENTS, corridors=corridors)
    with serving("dashboard", folder, "--config", config) as served:
        yield served


@pytest.fixture
def opened(page, address):
    page.goto(address)
    expect(page.locator("#shown")).to_have_text("02:00:00")
    expect(page.locator("#loading")).to_be_hidden()
    expect(page.locator("#name")).to_have_text(NAME)
    return page


def has_colour(page, canvas, rgb):
    script = """(canvas, rgb) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some((_, at) => at % 4 === 0 && rgb.every((one, i) => data[at + i] === one));
    }"""
    return page.locator(canvas).evaluate(script, rgb)


def test_the_worst_moment_is_a_click_away_and_is_kept_through_links_back_and_reload(opened):
    name, shown, listed = (opened.locator(each) for each in ("#name", "#shown", "#list-time"))
    expect(listed).to_have_text("At the end of the recording")
    opened.locator("#parts").get_by_role("link", name="b", exact=True).click()
    expect(name).to_have_text("b")
    opened.go_back()
    expect(name).to_have_text(NAME)

    expect(opened.locator("#worst")).to_have_text("Longest: 1 h 06 min at 00:25")
    timeline = opened.locator("#timeline")
    red, _, blue = colour_at(opened, 0.1, 0.17, "#timeline")
    assert red > blue + 80  # The queue, in the first minutes
    width = timeline.bounding_box()["width"]
    for across, down, text in (
        (0.5, 10, re.compile(r"^(00:59|01:00)")),
        (1 / 4.81, 60, "00:25:00"),
    ):
        timeline.click(position={"x": 46 + across * (width - 60) + 2, "y": down})
        expect(shown).to_have_text(text)
    expect(listed).to_have_text("At 00:25:00")
    expect(opened.locator("#corridors")).to_contain_text("1 h 06 min")
    expect(opened.locator("#segments small:last-child")).to_have_text(["25 min 00 s"] * 3)
    expect(opened.locator("#urgent")).to_be_hidden()

    opened.locator("#segments a", has_text=re.compile("^b")).click()
    for step, road_name in ((None, "b"), (opened.reload, "b"), (opened.go_back, NAME)):
        if step:
            step()
        expect(name).to_have_text(road_name)
        expect(shown).to_have_text("00:25:00")
        assert opened.url.endswith("&at=1500")

    opened.set_viewport_size({"width": 1024, "height": 768})
    expect(opened.locator("#tile-delay b")).to_have_text("59 min 59 s")
    fits = "tiles => tiles.every(tile => tile.scrollWidth <= tile.clientWidth)"
    assert opened.locator(".tile, #detail").evaluate_all(fits)
    opened.set_viewport_size({"width": 390, "height": 844})
    expect(opened.locator("#queues li")).to_be_in_viewport(ratio=1)


def test_an_incident_comes_first_and_is_marked_and_figures_say_what_they_are(opened, address):
    expect(opened.locator("#urgent b")).to_have_text(["Unusual bottleneck at MP 62.13"])
    expect(opened.locator("#incidents")).to_contain_text("Since 01:51 · 1.00 km queue at 12 km/h")
    first = opened.locator("#segments li").first
    expect(first.locator("b, .badge, .anomalies")).to_have_text(["b", "Bottleneck", "◆ 1"])
    expect(opened.locator("#map")).to_contain_text("Unusual bottleneck")
    assert has_colour(opened, "#heat", INCIDENT_RGB)
    wait_until(lambda: has_colour(opened, "#map canvas", INCIDENT_RGB), "the mark on the map")
    expect(opened.locator("#tile-travel")).to_contain_text("Usual travel time4 min 10 sNot live")
    expect(opened.locator("#corridors")).to_contain_text("Usually 4 min 10 s")
    opened.locator("#scrub").fill("6700")
    expect(opened.locator("#tile-travel")).to_contain_text("Travel time10 min 00 s")
    expect(opened.locator("#incidents")).to_be_hidden()
    assert not has_colour(opened, "#heat", INCIDENT_RGB)
    hover(opened, "#heat", 0.5, 0.5)
    opened.mouse.down()
    opened.mouse.up()
    expect(opened.locator("#shown")).to_contain_text("01:46:")

    for segment, text in (("a", "Too few vehicles: 3"), ("b", "7 km/hBaseline 11 km/h · 91% in")):
        opened.goto(f"{address}#segment={segment}")
        expect(opened.locator("#tile-accuracy")).to_contain_text(text)
    opened.goto(f"{address}#segment=nowhere")
    expect(opened.locator("#warning")).to_contain_text("No such road")

    def still_loading(route):
        route.fulfill(json=route.fetch().json() | {"loading": 0.425})

    opened.route(re.compile("page/(overview|road)"), still_loading)
    expect(opened.locator("#loading")).to_have_text("Loading the recording… 42%")
    expect(opened.locator("#warning")).to_contain_text("Loading")
    opened.unroute_all(behavior="ignoreErrors")


@pytest.mark.broker
def test_live_the_list_keeps_up_and_a_lost_connection_stays_in_view(
    page, complaints, kafka_settings, tmp_path
):
    def send(time_s):
        speed_map = map_of(road(), time_s, valid_until_s=time_s + 600, travel_time_s=time_s - 990)
        produce(kafka_settings, kafka_settings.topics.maps, [("a", speed_map.to_json())])

    figures = page.locator("#tile-travel b, #segments a[href$='=a'] small:last-child")
    send(1000)
    with ExitStack() as running:
        config = write_config(tmp_path, kafka_settings, [])
        page.goto(running.enter_context(serving("dashboard", "--config", config)) + "#segment=a")
        expect(figures).to_have_text(["10 s"] * 2)
        # The list's own requests now repeat an old answer, as a slow one would.
        old = page.request.get(page.url.partition("#")[0] + "page/overview").json()
        page.route("**/page/overview", lambda route: route.fulfill(json=old))
        send(1005)
        expect(page.locator("#tile-travel b")).to_have_text("15 s")
        assert figures.all_inner_texts() == ["15 s"] * 2
        page.unroute_all(behavior="ignoreErrors")

        topics = kafka_settings.topics
        produce(kafka_settings, topics.maps, [("b", full_map(valid_until_s=2000).to_json())])
        produce(kafka_settings, topics.incidents, [("b", incident_of(kind="closure").to_json())])
        expect(page.locator("#segments .badge").first).to_have_text("Closure")
        page.set_viewport_size({"width": 390, "height": 844})
    expect(page.locator("#trouble")).to_contain_text("Reconnecting")
    page.locator("#anomalies").scroll_into_view_if_needed()
    assert page.evaluate("() => scrollY") > 500
    expect(page.locator("#trouble")).to_be_in_viewport(ratio=1)
    page.close()
    complaints[:] = [text for text in complaints if "net::ERR_" not in text]
