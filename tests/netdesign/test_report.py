import json
import os
import shutil

import pytest
from matplotlib.figure import Figure

import netdesign

HOSTILE = {"Gdansk": "</script><img src=x onerror=alert(1)>", "Warsaw": "=1+$x_{$", "Lodz": "Łódź & 東京"}


@pytest.fixture(scope="module")
def solved():
    text = json.dumps(netdesign.generate("sndlib/polska", growth=0.3, periods=3).document)
    for old, new in HOSTILE.items():
        text = text.replace(old, new)
    document = json.loads(text) | {"name": "<b>ours</b>", "period_names": ["2027", "2028", "<b>2029"]}
    document["links"][0]["existing"] = True
    instance = netdesign.generate(document, budget=[None, 1e6, 1e6])
    return instance, netdesign.solve(instance, search_steps=8, max_iterations=50)


def test_names_stay_text_in_the_page_and_the_tables(tmp_path, solved):
    netdesign.write_report(*solved, tmp_path / "page.html")
    netdesign.export(*solved, tmp_path)
    page = (tmp_path / "page.html").read_text()
    assert page.count("</script>") == 2 and "<img src=x" not in page and "<b>" not in page
    assert "<" not in page.split('type="application/json">')[1].split("</script>")[0]
    assert "http" not in page
    for name in ("build", "loads", "routing"):
        table = (tmp_path / f"{name}.csv").read_text("utf-8-sig")
        assert ",'=1+" in table and ",=1+" not in table


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_plots_draw_a_network_without_positions(solved):
    instance, result = solved
    bare = instance.document | {"nodes": [{"id": node["id"]} for node in instance.document["nodes"]]}
    figure = Figure()
    network, costs, schedule, convergence = figure.subplots(4)
    assert (
        len(
            {
                tuple(point)
                for point in netdesign.plot_network(bare, result, 2, network).collections[2].get_offsets()
            }
        )
        == 12
    )
    assert [bar.get_width() for bar in netdesign.plot_costs(bare, result, costs).patches] == pytest.approx(
        list(result.breakdown.values())
    )
    assert len(netdesign.plot_schedule(bare, result, schedule).patches) == 6
    assert [line.get_ydata()[-1] for line in netdesign.plot_convergence(result, convergence).lines] == [
        result.cost,
        result.lower_bound,
    ]
    figure.draw_without_rendering()


@pytest.mark.slow
def test_in_a_browser_the_period_selector_changes_the_map(tmp_path, solved):
    if (chromium := shutil.which("chromium")) is None and not os.environ.get("CI"):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    netdesign.write_report(*solved, tmp_path / "page.html")
    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("console", lambda message: trouble.extend([message.text] * (message.type == "error")))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.goto((tmp_path / "page.html").as_uri())
        colours = []
        for period in ("0", "2"):
            page.select_option("#period", period)
            colours.append(
                page.eval_on_selector_all("#links line", "lines => lines.map(line => line.style.stroke)")
            )
        assert len(colours[0]) == 36 and colours[0] != colours[1]
        assert page.inner_text("h1") == "<b>ours</b>" and "no plan can cost less than" in page.inner_text(
            ".verdict"
        )
        assert HOSTILE["Gdansk"] in page.locator("#map text").all_text_contents()
        assert page.locator("#period option").all_text_contents() == ["2027", "2028", "<b>2029"]
        assert page.locator("#arrows polygon").count() == 36 and "1,000,000" in page.inner_text("#build")
        assert [
            page.locator(f"#{name} tbody tr").count() for name in ("existing", "fullest", "failures")
        ] == [1, 10, 10]
        for width in (1200, 360):
            page.set_viewport_size({"width": width, "height": 800})
            clipped = "parts => parts.filter(part => part.scrollWidth > part.clientWidth).length"
            assert page.eval_on_selector_all("html, .scroll", clipped) == 0
        assert trouble == []
