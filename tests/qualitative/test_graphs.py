import numpy as np
import pandas as pd
import pytest

import ibm

NAMES = ["grass", "hare", "red fox"]
SIGNS = [[-1, -1, 0], [1, 0, -1], [0, 1, 0]]
LINKS = "grass,grass,-\ngrass,hare,+\nhare,grass,-\nhare,red fox,+\nred fox,hare,-\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "graph.csv").write_text(text, encoding="utf-8")
        return ibm.loops(tmp_path / "graph.csv", 10, 1, **options).signs

    return read


@pytest.mark.parametrize(
    "text",
    [
        ",grass,hare,red fox\ngrass,-1,-1,0\nhare,1,0,-1\nred fox,0,1,0\n",
        "Chain\n\nspecies;grass;hare;red fox\ngrass;−1;-1,0;0\nhare;+1;0;–1\nred fox;0;1;0\nFrom a survey\n",
        ",grass,hare,red fox\ngrass,-,-\nhare,+,,-\nred fox,,+,\n",
        '"grass" "hare" "red.fox"\n"grass" -1 -1 0\n"hare" 1 0 -1\n"red fox" 0 1 0\n',
        "grass,hare,red fox\n-1,-1,0\n1,0,-1\n0,1,0\n",
        "grass,-1,-1,0\nhare,1,0,-1\nred fox,0,1,0\n",
        "red fox,hare,grass,\n0,-1,-1,grass\n-1,0,1,hare\n0,1,0,red fox\n",
        ",,grass,hare,red fox,note\n,grass,-1,-1,0,a\n,hare,1,0,-1,b\n,red fox,0,1,0,\n,Total,0,0,-1\n",
        f"from,to,sign\n{LINKS}",
        f"Links\nSource,Target,Effect\n{LINKS}Grass.,Hare,positive\nA footnote\n",
        LINKS,
        "sign,to,from,ref\n-1,grass,grass,1\n1,hare,grass,2\n"
        "-1,grass,hare,3\n1,red fox,hare,4\n-1,hare,red fox,5\n",
    ],
)
def test_named_files(read, text):
    signs = read(text)
    assert (signs.index.tolist(), signs.to_numpy().tolist()) == (NAMES, SIGNS)


@pytest.mark.parametrize(
    "text",
    [
        "-1,-1,0\n1,0,-1\n0,1,0\n",
        "A title\n- - 0\n+ 0 -\n0 + 0\n",
        "--0\n+0-\n0+0\n",
        "# saved by NumPy\n-1.0e+00 -1.0e+00 0.0e+00\n1.0e+00 0.0e+00 -1.0e+00\n0.0e+00 1.0e+00 0.0e+00\n",
        ",0,1,2\n0,-1,-1,0\n1,1,0,-1\n2,0,1,0\n",
        "from,to,sign\n1,1,-1\n1,2,1\n2,1,-1\n2,3,1\n3,2,-1\n",
    ],
)
def test_files_without_names(read, text):
    assert read(text).to_numpy().tolist() == SIGNS


def test_transpose(read):
    assert read("-1,1,0\n-1,0,1\n0,-1,0\n", transpose=True).to_numpy().tolist() == SIGNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-1,0,1\n0,-1,1\n", "line 1: the matrix is not square"),
        (",a,b\na,-1,0.5\nb,1,0\n", "line 2, column b: '0.5' is not a sign"),
        (",a,b\na,-1,\nb,1,0\n", "an empty value"),
        (",a,b\na,-1,-\nb,1,-1\n", "lone '-'"),
        (",hare,fox\nhare,-1,-1\nfoxx,1,0\n", "Did you mean 'fox'"),
        (",a,a\na,-1,-1\na,1,0\n", "two species are named 'a'"),
        ("from,to,sign\na,b,+\na,b,-\n", "line 3.*another sign in line 2"),
        ("x,y,a,b\na,-1,-1\nb,1,0\n", "3 names for 2 rows"),
        ("from,to\na,b\n", "from, to and sign"),
        ("from,to,sign\n", "no signs"),
    ],
)
def test_faults_in_files(read, text, message):
    with pytest.raises(ibm.ModelError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[-1, 0]], "not square"),
        ([[-1, 0], [1]], "row 2: the matrix is not square"),
        ([[-1, 2], [1, 0]], "row 1, column 2: '2' is not a sign"),
        ([[-1, np.nan], [1, 0]], "not a sign"),
        ([-1, 0], "square matrix"),
        (None, "square matrix"),
        ([], "no signs"),
        (np.zeros((101, 101)), "limit is 100"),
    ],
)
def test_faults_in_matrices(matrix, message):
    with pytest.raises(ibm.ModelError, match=message):
        ibm.loops(matrix)


def test_a_frame_is_matched_by_its_names():
    frame = pd.DataFrame(SIGNS, NAMES, NAMES)
    assert ibm.loops(frame[NAMES[::-1]], 10).signs.equals(frame)


def test_a_model_gives_the_signs_of_its_jacobian():
    result = ibm.loops(ibm.load("predator-prey"), 100, 1)
    assert result.signs.to_numpy().tolist() == [[-1, -1], [1, 0]]
    assert result.community_matrix.to_numpy() == pytest.approx(np.array([[-0.25, -1], [0.375, 0]]))
    with pytest.raises(ibm.ModelError, match="with traits"):
        ibm.loops("competition")


@pytest.mark.parametrize("stable", [True, False])
def test_the_model_of_a_sample_has_it_as_its_jacobian(stable):
    names = ["t", "sea otter", "2 $pp", "sea_otter"]
    result = ibm.loops(
        pd.DataFrame([[-1, -1, -1, 0], [-1, -1, -1, 0], [1, 1, 0, -1], [0, 0, 1, 0]], names, names), 10, 1
    )
    matrix = result.sample(stable=stable)
    model = result.to_model(matrix, densities=[2, 1, 0.5, 0.1])
    found = ibm.equilibrium(model)
    assert list(found.state.values()) == pytest.approx([2, 1, 0.5, 0.1])
    assert found.jacobian.to_numpy() == pytest.approx(matrix.to_numpy(), abs=1e-7)
    assert found.stable == stable
    assert (ibm.loops(model, 10).signs.to_numpy() == result.signs.to_numpy()).all()
    with pytest.raises(ibm.ModelError, match="its sign in the graph"):
        result.to_model(matrix.T)


def test_figures_show_each_link():
    result = ibm.loops(pd.DataFrame(SIGNS, ["$a$", r"$\b$", "c"]), 500, 1)
    heads = [type(patch).__name__ for patch in result.plot_graph().axes[0].patches]
    assert (heads.count("Polygon"), heads.count("Circle")) == (2, 3 + 3)
    assert len(result.plot_links().axes) == 5
    result.plot().canvas.draw()
    with pytest.raises(ibm.ModelError, match="no link"):
        result.plot_links(["[xy]"])


EDGES = [
    ("grass", "grass", "N"),
    ("grass", "hare", "P"),
    ("hare", "grass", "N"),
    ("hare", "red fox", "P"),
    ("red fox", "hare", "N"),
]


@pytest.mark.parametrize(
    "text",
    [
        "grass-*grass\ngrass*->hare\nhare*->red fox\n",
        "A chain\n# a --> b\ngrass *-* grass\n\ngrass *-> hare  # grazing\nred fox <-* hare\nFrom a survey\n",
        "grass -* grass\ngrass -> hare\ngrass *- hare\nhare -> red fox\nred fox -* hare\n",
        '"","x"\n"1","grass -* grass"\n"2","grass *-> hare"\n"3","hare *-> red fox"\n',
        'edges <- parse.digraph(c("grass -* grass",\n  "grass *-> hare",\n  "hare *-> red fox"))\n',
        "from,arrow,to\ngrass,-*,grass\ngrass,*->,hare\nhare,*->,red fox\n",
        "grass\t-*\tgrass\ngrass\t*–>\thare\nhare\t*->\tred fox\n",
        '"","From","To","Group","Type","Pair"\n'
        + "".join(f'"7","{a}","{b}",0,"{kind}",1\n' for a, b, kind in EDGES),
        '"From" "To" "Group" "Type" "Pair"\n'
        + "".join(f'"7" "{a}" "{b}" 0 "{kind}" 1\n' for a, b, kind in EDGES),
        "FROM;TO;TYPE\n" + "".join(f"{a};{b};{kind.lower()}\n" for a, b, kind in EDGES) + "grass;red fox;Z\n",
        "from,to,type,effect\n" + LINKS.replace(",-", ",eats,-").replace(",+", ",feeds,+") + "Count,,,5\n",
        "from->to,grass,hare,red fox,Total\ngrass,-1,-1,0,-2\nhare,1,0,-1,0\nred fox,0,1,0,1\n"
        "Total,0,0,-1,-1\nSD,1,1,0.6,1.5\n",
    ],
)
def test_arrows_edges_and_summaries(read, text):
    signs = read(text)
    assert (signs.index.tolist(), signs.to_numpy().tolist()) == (NAMES, SIGNS)


def test_links_in_python():
    frame = pd.DataFrame(EDGES, columns=["From", "To", "Type"])
    for graph in (frame, ["grass -* grass", "grass *-> hare", "hare *-> red fox"]):
        assert ibm.loops(graph, 10).signs.to_numpy().tolist() == SIGNS


@pytest.mark.parametrize("text", ["a-b -* a-b\na-b --> c\n", "From,To,Group,Type\na-b,a-b,0,N\na-b,c,1,P\n"])
def test_uncertain_links(read, text, tmp_path):
    assert read(text).to_numpy().tolist() == [[-1, 0], [1, 0]]
    assert "--certain-only" in ibm.loops(tmp_path / "graph.csv", 10).notes[0]
    assert read(text, certain_only=True).to_numpy().tolist() == [[-1, 0], [0, 0]]


def test_species_named_like_statistics_are_kept(read):
    assert read(",P,N\nP,-1,1\nN,-1,0\n").index.tolist() == ["P", "N"]
    assert read("Z,-1,1,0\nP,-1,0,1\nN,0,-1,-1\n").index.tolist() == ["Z", "P", "N"]
    assert read(",a,Total N\na,-1,1\nTotal N,-1,0\n").index.tolist() == ["a", "Total N"]
    assert read("from,to,sign\na,a,-1\na,b,1\nN,c,1\n").index.tolist() == ["a", "b", "N", "c"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a -* a\na -<> b\n", "line 2: this link's sign is unknown"),
        ("From,To,Type\na,b,U\n", "line 2: this link's sign is unknown"),
        ("a -* a\na -> b -> c\n", "line 2.*not two names"),
        ("a -* a\na ->\n", "line 2.*not two names"),
        ("a -* a\na => b\n", "line 2.*no arrow"),
        ("a -* a\na b\nb -> c\n", "line 2.*no arrow"),
        ("a -> b\na -* b\n", "line 2.*another sign in line 1"),
    ],
)
def test_faults_in_links(read, text, message):
    with pytest.raises(ibm.ModelError, match=message):
        read(text)
