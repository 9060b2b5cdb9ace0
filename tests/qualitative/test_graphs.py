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
