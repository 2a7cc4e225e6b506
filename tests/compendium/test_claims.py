"""The claims' files, the scorecard's counting, and the shape of the notebooks."""

from pathlib import Path

import nbformat
import pandas as pd
import pytest
from plant_faults import FAULTS, planted

from l1lab.compendium import Study, _layout, _parameters, verdict
from l1lab.compendium._claims import read_claims, read_paper, scorecard

ROOT = Path(__file__).resolve().parents[2]
PAPERS = sorted(path.parent.name for path in ROOT.glob("data/published/*/claims.toml"))
CLAIM = 'place = "1"\nstatement = "s"\npublished = "p"\ntolerance = "under {most}"\nbasis = "judgement"\n'
TOY = f"""
[findings.slip]
title = "One slip"
text = "t"
[claims.a]
item = "A"
finding = "slip"
values = {{ most = 0.5 }}
{CLAIM}
[claims.b]
item = "B"
finding = "slip"
{CLAIM}
[remarks.r]
item = "R"
statement = "s"
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "data/published/toy").mkdir(parents=True)
    monkeypatch.setattr(_layout, "home", lambda: tmp_path)
    monkeypatch.setenv("L1LAB_OUT", str(tmp_path))
    monkeypatch.delenv("L1LAB_COMPARE", raising=False)
    (path := tmp_path / "data/published/toy/claims.toml").write_text(TOY)
    return path


def test_one_cause_counts_once_and_remarks_not_at_all(toy, tmp_path):
    study = Study("toy", seed=0)
    study.decide("a", verdict(study.values("a").most > 1, conditional=True), measured="m")
    study.decide("b", verdict(False, corrected=True), measured="m")
    study.claim("C", "s", published="p", measured="m", tolerance="t", verdict=verdict(True))
    with pytest.raises(AssertionError, match=r"never decided .*: r"):
        study.finish()
    study.remark("r", measured="m")
    study.finish()
    claims = read_claims(tmp_path, "toy", "default")
    assert list(claims.columns[:7]) == ["item", "statement", "published", "measured", "tolerance", "verdict", "note"]
    assert (list(claims.verdict), claims.tolerance[0]) == (["conditional", "corrected", "reproduced"], "under 0.5")
    assert list(scorecard(tmp_path, ["toy"], "default").iloc[0, 1:]) == [3, 2, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("paper", PAPERS)
def test_each_entry_of_a_claims_file_has_its_fields(paper):
    fields = {  # of each kind of entry: those that it needs, and those that it may have
        "findings": ("title text", ""),
        "claims": ("item place statement published tolerance basis", "open finding note values"),
        "remarks": ("item statement", "place values"),
    }
    content = read_paper(paper)
    for kind, (needed, allowed) in fields.items():
        for key, entry in content[kind].items():
            assert set(needed.split()) <= set(entry) <= set(f"{needed} {allowed}".split()), f"[{kind}.{key}]"
            assert "finding" not in entry or entry["finding"] in content["findings"], f"[{kind}.{key}]"
            assert entry.get("basis", "exact") in ("exact", "spread", "judgement"), f"[{kind}.{key}]"


def test_claims_in_the_first_format_still_open(tmp_path):
    (folder := tmp_path / "data/results/old").mkdir(parents=True)
    row = {"item": "A", "statement": "s", "published": "p", "measured": "m", "tolerance": "t", "verdict": "partly"}
    pd.DataFrame([row | {"note": ""}, row | {"item": "B", "note": "n"}]).to_csv(folder / "claims.csv", index=False)
    assert scorecard(tmp_path, ["old"], "default").partly[0] == 2


@pytest.mark.parametrize("paper", PAPERS)
def test_the_scales_agree_and_each_adverse_verdict_names_its_cause(paper):
    default, full = (read_claims(ROOT, paper, scale).set_index("key") for scale in ("default", "full"))
    assert default.verdict.to_dict() == full.verdict.to_dict()
    assert (full.finding[full.verdict != "reproduced"] != "").all()
    assert full.finding.to_dict() == {
        key: claim.get("finding", "") for key, claim in read_paper(paper)["claims"].items()
    }


@pytest.mark.parametrize("paper", PAPERS)
def test_the_listed_faults_can_still_be_planted(paper):
    assert len(FAULTS[paper]) >= 2
    for fault in FAULTS[paper]:
        compile(planted(fault), fault["file"], "exec")
        assert set(fault["turns"]) <= set(read_paper(paper)["claims"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_cell_fits_on_a_screen_or_is_collapsed_everywhere(path):
    for cell in nbformat.read(path, 4).cells:
        hidden = "hide-input" in cell.metadata.get("tags", [])
        assert hidden == cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert hidden or cell.cell_type != "code" or len(cell.source.splitlines()) <= 25, cell.source


@pytest.fixture
def shown(monkeypatch):
    texts = []
    monkeypatch.setattr("l1lab.compendium._study.display", lambda output: texts.append(output.text))
    return texts


def decide_all(study, measured="m"):
    study.decide("a", "reproduced", measured=measured)
    study.decide("b", "not reproduced", measured=measured)
    study.remark("r", measured=measured)
    return study.finish().text


def test_a_claim_that_holds_is_a_row_and_an_adverse_one_unfolds(toy, shown):
    table = decide_all(Study("toy", seed=0), measured="<b>|")
    assert [text.split("</b>")[0] for text in shown] == [
        "<details><summary><b>B: not reproduced",
        "<details><summary><b>R: a remark, not scored",
    ]
    assert r"*Measured:* \<b\>\|" in shown[0]
    assert "| One slip | not reproduced | B |" in table
    assert r"| A | s | \<b\>\| <details>" in table
    assert "under 0.5" in table


@pytest.mark.parametrize(("tol", "picture", "yours"), [(1e-5, 1, False), (1e-5, 2, False), (1e-3, 1, True)])
def test_other_settings_than_the_papers_blame_no_one(toy, shown, tmp_path, tol, picture, yours):
    toy.write_text(f"[settings]\ntol = 1e-5\n{TOY}")
    text = decide_all(Study("toy", seed=0, tol=tol, picture=picture)) + shown[0]
    claims = read_claims(tmp_path, "toy", "default")
    assert ("with your settings" in text) == yours
    assert ("not reproduced" in text) == ("One slip" in text) == (not yours)
    assert list(claims["item"].str.endswith("with your settings")) == [yours, yours]
    assert scorecard(tmp_path, ["toy"], "default").notebook[0] == ("toy, with your settings" if yours else "toy")


@pytest.mark.parametrize("paper", PAPERS)
def test_the_papers_settings_are_the_notebooks_defaults(paper):
    defaults = _parameters.defaults(nbformat.read(_layout.notebooks()[paper], 4))
    assert read_paper(paper).get("settings", {}).items() <= defaults.items()
