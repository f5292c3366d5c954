"""Tests of the benchmark suite's own statistics, tables and checks. They time nothing."""

import contextlib
import io
import json
import os
import random
import tempfile
import unittest
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from suite import allocators, chart, cliffs, compare, main, results, stats, tables, workloads
from suite.errors import BenchError
from suite.process import Job, execute
from suite.runner import ROOT, Outcome, Runner, Samples


def samples_of(times, peak=1 << 20):
    """Takes {workload: {allocator: [seconds]}}."""
    samples = Samples()
    for job, by_name in times.items():
        for name, values in by_name.items():
            for value in values:
                samples.add(job, name, {"wall": value, "peak": peak})
    return samples


TWO = samples_of(
    {
        "lua": {"glibc": [1, 1, 9], "ffma": [2, 2, 2]},
        "small": {"glibc": [0.5, 0.5, 0.5], "ffma": [3, 4, 5]},
    }
)


class Statistics(unittest.TestCase):
    def test_spread_is_half_the_interquartile_range_over_the_median(self):
        for values, expected in [
            ([7], 0),
            ([2, 2], 0),
            ([8, 9, 10, 11, 12], 0.1),
            ([1, 9, 10, 11, 500], 0.1),
        ]:
            with self.subTest(values):
                self.assertAlmostEqual(stats.spread(values), expected)

    def test_spread_ignores_order_and_unit(self):
        source = random.Random(1)
        for _ in range(200):
            values = [source.uniform(0.1, 9) for _ in range(source.randint(1, 9))]
            scaled = [1000 * value for value in source.sample(values, len(values))]
            self.assertAlmostEqual(stats.spread(values), stats.spread(scaled))

    def test_the_mean_is_geometric_over_ratios_of_medians(self):
        self.assertAlmostEqual(TWO.ratio(["lua", "small"], "ffma", "glibc", "wall"), 4)


class Choices(unittest.TestCase):
    def test_the_words_decide_the_sections(self):
        for words, expected in [
            ("-w lua", ["main"]),
            ("-w idle", ["cliffs"]),
            ("-w real tail lua", ["main", "cliffs"]),
            ("-w lua -s options", ["options"]),
        ]:
            with self.subTest(words):
                self.assertEqual(main.chosen_sections(main.parse(words.split())), expected)

    def test_a_brief_run_fills_every_table_of_the_manual(self):
        left_out = set(main.SECTIONS) - set(main.chosen_sections(main.parse(["--brief"])))
        pages = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
        self.assertEqual([name for name in left_out if f"<!-- bench:{name}" in pages], [])


class Tables(unittest.TestCase):
    TABLE = tables.Table("t", "Caption.", ["Name", "N"], [["a|b", "1234"]])
    TEXT = "Caption.\n\n| Name |    N |\n| ---- | ---: |\n| a\\|b | 1234 |"

    def test_columns_line_up_and_bars_stay_text(self):
        self.assertEqual(self.TABLE.render(), self.TEXT)

    def test_ratios_spreads_and_means(self):
        self.assertEqual(
            compare.ratio_table(TWO, "time", "wall").rows,
            [
                ["lua", "1.00 s ±200%", "2.00 ±0%"],
                ["small", "0.50 s ±0%", "8.00 ±12%"],
                ["mean, real programs", "", "2.00"],
                ["mean", "", "4.00"],
            ],
        )

    def test_rewriting_changes_only_what_is_marked(self):
        page = "before\n<!-- bench:t -->\n{}<!-- /bench:t -->\n<!-- bench:u -->x<!-- /bench:u -->"
        expected = page.format(self.TEXT + "\n\n")
        self.assertEqual(tables.rewrite(page.format("old"), [self.TABLE]), expected)
        self.assertEqual(tables.rewrite(expected, [self.TABLE]), expected)

    def test_an_unclosed_marker_is_refused(self):
        with self.assertRaisesRegex(BenchError, "/bench:t"):
            tables.rewrite("<!-- bench:t --> prose", [self.TABLE])

    def test_the_chart_is_xml_whatever_the_names(self):
        picture = chart.draw(samples_of({"lua": {"glibc": [1], "<a&b>": [0.25]}}))
        words = list(ElementTree.fromstring(picture).itertext())
        self.assertIn("<a&b>", words)
        self.assertIn("0.25", words)


class InScratch(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.scratch = Path(folder.name)
        for redirect in (contextlib.redirect_stdout, contextlib.redirect_stderr):
            quiet = redirect(io.StringIO())
            quiet.__enter__()
            self.addCleanup(quiet.__exit__, None, None, None)


class Results(InScratch):
    def test_saved_results_reach_the_page(self):
        outcome = Outcome(TWO, [Tables.TABLE])
        sections = [results.Section("main", results.machine(), 50, outcome)]
        saved, page = self.scratch / "saved.json", self.scratch / "performance.md"
        results.save(sections, saved)
        self.assertEqual(results.load(saved), sections)
        page.write_text("<!-- bench:t --><!-- /bench:t -->")
        results.publish([saved], self.scratch)
        self.assertIn("| 1234 |", page.read_text())
        self.assertIn("scaled to 50%", page.read_text())
        self.assertEqual(page.with_suffix(".svg").read_text(), chart.draw(TWO))

    def test_other_files_are_refused(self):
        for content in ["", "[1]", "[{}]"]:
            (self.scratch / "other").write_text(content)
            with self.subTest(content), self.assertRaisesRegex(BenchError, "saved results"):
                results.load(self.scratch / "other")


class Checks(InScratch):
    def setUp(self):
        super().setUp()
        build = Path(os.environ.get("FFMA_BUILD", ROOT / "build"))
        self.runner = Runner(build, self.scratch, ["glibc", "ffma"], [], 1, 1, False, False)

    def test_synthetic_workloads_agree_on_ffma_and_glibc(self):
        samples = self.runner.sample_workloads(workloads.SYNTHETIC, self.runner.chosen(), 1)
        self.assertEqual(list(samples.runs), workloads.SYNTHETIC)
        self.assertGreater(samples.median("buffers", "ffma", "peak"), 5 << 20)

    def test_a_library_that_leaves_malloc_alone_is_refused(self):
        idle = self.runner.allocator(f"idle={allocators.SYSTEM / 'libm.so.6'}")
        with self.assertRaisesRegex(BenchError, "idle was not in effect.*libc.so"):
            self.runner.sample_workloads(["small"], [idle], 1)

    def test_bad_runs_are_refused(self):
        for script, message in [
            ("echo $LD_PRELOAD", "printed .* on ffma, but .* on glibc"),
            ("exit 3", "status 3"),
            ("kill -SEGV $$", "status 139"),
            ("echo warning >&2", "status 0:\nwarning"),
        ]:
            with self.subTest(script), self.assertRaisesRegex(BenchError, message):
                self.runner.sample({"job": Job(["sh", "-c", script])}, self.runner.chosen(), 1)

    def test_runs_take_turns_and_are_charged_for_their_own(self):
        # Neither can end before the other has started.
        script = 'echo >> "$0"; until [ "$(wc -l < "$0")" = 2 ]; do :; done; echo met'
        job = Job(["sh", "-c", script, str(self.scratch / "arrivals")])
        starts = [partial(self.runner.start, job, self.runner.chosen()[0], at, ()) for at in (0, 1)]
        (first, output), _ = execute(starts, 0.01)
        self.assertEqual(output, b"met\n")
        with_pauses = json.loads((self.scratch / "result-0.json").read_text())["wall"]
        self.assertNotEqual(first["wall"], with_pauses)

    def test_a_server_that_its_client_cannot_reach_is_refused(self):
        def client(server):
            raise ConnectionError("no answer")

        with self.assertRaisesRegex(BenchError, "no answer"):
            self.runner.run(Job(["sleep", "600"], client), self.runner.chosen()[0])

    def test_bad_allocators_are_named(self):
        for spec, message in [("tcmalloc", "unknown allocator"), ("x=/missing.so", "/missing.so")]:
            with self.subTest(spec), self.assertRaisesRegex(BenchError, message):
                self.runner.allocator(spec)

    def test_an_extra_allocator_gets_its_options(self):
        extra = self.runner.allocator("wide=ffma,shuffle=64,quarantine=32")
        _, output = self.runner.run(Job(["printenv", "FFMA_OPTIONS"]), extra)
        self.assertEqual(output, b"shuffle=64,quarantine=32\n")

    def test_each_cliff_gives_its_figure(self):
        self.runner.workload_names = ["idle", "trim", "batches", "zeros", "crowd", "tail"]
        outcome = cliffs.section(self.runner)
        self.assertEqual(len(outcome.tables[0].rows), 6)
        self.assertGreater(outcome.samples.median("trim", "glibc", "peak"), 32_000_000)
        self.assertLess(outcome.samples.median("trim", "glibc", "resident"), 32_000_000)


if __name__ == "__main__":
    unittest.main()
