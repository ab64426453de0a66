use super::{assert_refused, assert_warned, read, read_matrix, warnings_of};
use crate::files::Matrix;

pub(super) const SAMPLE: &str =
    "site,Oslo,São Paulo,Lima\nOslo,0,110.5,\nSão Paulo,112,0,40\nLima,130,41.25,0\n";
const ALIGNED: &str = "\
One way, in ms
From \\ To    Oslo  São Paulo   Lima
----------------------------------
Oslo            0   110,5 ms
São Paulo     112          0     40
Lima          130      41,25
";
const PAIRS: &str = "Target,RTT min,RTT avg,Source\nOslo,0,0,Oslo\nSão Paulo,9,110.5,Oslo\nOslo,9,112,São Paulo\n\
                     Lima,9,40,São Paulo\nOslo,9,130,Lima\nSão Paulo,9,41.25,Lima\nLima,,n/a,Oslo\n";
pub(super) const SAMPLES: [&str; 3] = [SAMPLE, ALIGNED, PAIRS];

fn warnings(content: &str) -> Vec<String> {
    warnings_of(&read(Matrix::read, content).unwrap().1)
}

/// The delays between these sites, row by row, as `plan` and scenarios take them.
fn between<const N: usize>(content: &str, sites: [&str; N]) -> [[f64; N]; N] {
    let matrix = read(read_matrix, content).unwrap();
    assert_eq!(matrix.sites.len(), N, "{content}");
    let sites = sites.map(|site| matrix.find(site).unwrap());
    sites.map(|from| sites.map(|to| matrix.between(from, to).unwrap_or(-1.0)))
}

#[test]
fn cells_run_from_row_to_column_and_an_empty_one_is_unmeasured() {
    let matrix = read(read_matrix, SAMPLE).unwrap();
    assert_eq!(matrix.sites, ["Oslo", "São Paulo", "Lima"]);
    assert_eq!(matrix.delay_ms[0], [Some(0.0), Some(110.5), None]);
    assert_eq!(matrix.delay_ms[2], [Some(130.0), Some(41.25), Some(0.0)]);
}

#[test]
fn the_ways_of_spreadsheets_and_typists_change_nothing() {
    for variant in [
        "sep=;\n;Oslo;São Paulo;Lima\nLima;130;41,25;\nOslo;;110,5;\nSão Paulo;112;;40\n",
        "Delays, one way, in ms\n\n,,,\nfrom/to, Oslo , São Paulo,Lima,\nOslo,-,110.5 ms,N/A,\nsa\u{303}o paulo,112ms,-,40,\nLima,130,41.25\nMeasured in May\n",
        "site, \"Oslo\", \"São Paulo\", Lima\nOslo, x, \"110,5\",\nSão\u{a0}Paulo, 112, x, 40\nLima, 130, \"41,25\", x\n",
        "\tsite\tOslo\tSão Paulo\tLima\n\tOslo\t0\t110,5\t\n\tSão Paulo\t112\t0\t40\n\tLima\t130\t41,25\t0\n",
        "\"Oslo\",\"São Paulo\",\"Lima\"\n\"Oslo\",0,\"110,5\",NA\n\"São Paulo\",112,0,40\n\"Lima\",130,\"41,25\",0\n",
    ] {
        assert_eq!(read(read_matrix, variant), read(read_matrix, SAMPLE), "{variant}");
    }
}

#[test]
fn the_ways_in_which_tables_are_published_change_nothing() {
    for variant in [
        ALIGNED,
        PAIRS,
        "From       To         ms\nOslo       São Paulo  110.5\nSão Paulo  Oslo       112\nSão Paulo  Lima       40\n\
         Lima       Oslo       130\nLima       São Paulo  41.25\n",
        &format!("To Lima, from Oslo, in ms\n{SAMPLE}"),
        "no,site,Oslo,São Paulo,Lima\n1,Oslo,0,110.5,\n2,São Paulo,112,0,40\n3,Lima,130,41.25,0\n",
        "Oslo,São Paulo,Lima,site\n0,110.5,,Oslo\n112,0,40,São Paulo\n130,41.25,0,Lima\n",
        "Oslo São Paulo Lima\nOslo 0 110.5 NA\nSão Paulo 112 0 40\nLima 130 41.25 0\n",
        "Oslo;São Paulo;110,5\nSão Paulo;Oslo;112\nSão Paulo;Lima;40\nLima;Oslo;130\nLima;São Paulo;41,25\n",
        "# Delays, one way\n\n| | **Oslo** | **São Paulo** | **Lima** |\n|:--|--:|--:|--:|\n| **Oslo** | – | 110.5 | |\n\
         | **São Paulo** | 112 | – | 40 |\n| **Lima** | 130 | 41.25 | – |\n\nMeasured in 2031.\n",
        "To \\ From,Oslo,São Paulo,Lima\nOslo,0,112,130\nSão Paulo,110.5,0,41.25\nLima,,40,0\n",
        "To → From ↓,Oslo,São Paulo,Lima,Mean,Note\nOslo,0,110.5,-1,110.5,new\n\
         São Paulo,112,0,40,76,\nLima,130,41.25,0,86,\nTotal,242,152,40,,\n",
    ] {
        assert_eq!(read(read_matrix, variant), read(read_matrix, SAMPLE), "{variant}");
        assert_warned(warnings(variant), &[]);
    }
}

#[test]
fn a_triangle_stands_for_both_directions_however_it_is_padded() {
    for triangle in [
        ",a,b,c\na,0,10,20\nb,,0,30\nc,,,0",
        ",a,b,c\na,0,10,20\nb,0,0,30\nc,0,0,0",
        ",a,b,c\na,x,10,20\nb,x,x,30\nc,x,x,x",
        ",a,b,c\na,0,10,20\nb,0,30\nc,0",
        ",a,b,c\na,0,10,20\nb,0,30,\nc,0,,",
        ",a,b,c\na,10,20\nb,30\nc",
        ",b,c\na,10,20\nb,,30",
        ",b,c\na,10,20\nb,30",
        ",a,b,c\na,0\nb,10,0\nc,20,30,0",
        ",a,b,c\na,0,0,0\nb,10,0,0\nc,20,30,0",
        ",a,b,c\na\nb,10\nc,20,30",
        ",a,b\nb,10\nc,20,30",
        "    a   b   c\na   0  10  20\nb       0  30\nc           0",
        "    a   b   c\na      10  20\nb          30\nc",
        "a b c\na 0\nb 10 0\nc 20 30 0",
        "from,to,delay_s\na,b,0.01\nc,a,0.02\nb,c,0.03",
    ] {
        let whole = [[0.0, 10.0, 20.0], [10.0, 0.0, 30.0], [20.0, 30.0, 0.0]];
        assert_eq!(between(triangle, ["a", "b", "c"]), whole, "{triangle}");
    }
}

#[test]
fn a_site_with_only_a_row_or_a_column_is_read_and_named() {
    let table = "Source,a,b,c\na,,10,20\nb,11,,30\nd,40,50,60";
    let delays =
        [[0.0, 10.0, 20.0, 40.0], [11.0, 0.0, 30.0, 50.0], [20.0, 30.0, 0.0, 60.0], [40.0, 50.0, 60.0, 0.0]];
    assert_eq!(between(table, ["a", "b", "c", "d"]), delays);
    assert_warned(warnings(table), &["file:1: these sites have a row or a column, but not both: c, d;"]);
    assert_eq!(between(",a,b\nc,10,20\nd,30,40", ["a", "b", "c", "d"])[0], [0.0, -1.0, 10.0, 30.0]);
}

#[test]
fn what_cannot_be_meant_is_warned_of() {
    for (content, opening) in [
        (",a,b,c\na,0,10,0\nb,10,0,30\nc,20,30,0", "file: \"c\" is 0 ms from \"a\""),
        (",a,b\na,0,10\nb,0,0", "file: one half of the table is all 0"),
        (",a,b\na,0,0.11\nb,0.12,0", "file: every delay is under 1 ms"),
        (
            "Destination,a,b\na,0,10\nb,20,0",
            "file:1: the corner \"Destination\" is taken to say that rows receive",
        ),
        ("a,b,10\na,b,90\na,b,20", "file:2: a pair is listed again"),
    ] {
        assert_warned(warnings(content), &[opening]);
    }
    assert_eq!(between("a,b,10\na,b,90\na,b,20", ["a", "b"])[0][1], 20.0);
}

#[test]
fn sites_may_be_numbered() {
    for content in [",1,2\n1,0,5\n2,5,0", "1,2\n1,0,5\n2,5,0"] {
        assert_eq!(read(read_matrix, content).unwrap().sites, ["1", "2"]);
    }
}

#[test]
fn a_bad_matrix_is_refused_with_its_line_and_cause() {
    for (content, opening) in [
        ("x,a,b,c\n\n\na,0,1\nb,1,0,2\nc,3,2,0", "file:4: this row has length 2, but there are 3 sites"),
        ("x,a,b\na,0,1\nb,1,0,7", "file:3: this row has length 3"),
        ("x,a,b\na,0,-3\nb,1,0", "file:2: \"-3\" is not a delay"),
        ("x,a,b\na,0,inf\nb,1,0", "file:2: \"inf\" is not a delay"),
        ("x,a,b\na,0,\"1,250\"\nb,80,0", "file:2: \"1,250\" may mark thousands"),
        ("x;a;b\na;0;1.250\nb;80,5;0", "file:2: \"1.250\" may mark thousands"),
        ("x,a,b\na,0,1\n,1,0", "file:3: this row has a delay, but no site"),
        ("x,a,b\na,0,1\na,0,1", "file:3: \"a\" appears twice"),
        ("x,a,A\na,0,1\nA,0,1", "file:1: \"A\" appears twice"),
        ("x,OSL,LIM\nOslo,0,1\nLima,1,0", "file: no header"),
        ("x;a;b\na;0;1.250\nb;80;0", "file:2: \"1.250\" may mark thousands"),
        ("0,10,20\n10,0,30\n20,30,0", "file: no header"),
        ("from,to,ms\na,b,l0\nb,a,12", "file:2: \"l0\" is not a delay"),
        ("a,b,l0\nb,a,12", "file:1: \"l0\" is not a delay"),
        ("", "file: no header"),
    ] {
        assert_refused(read(read_matrix, content), opening);
    }
}
