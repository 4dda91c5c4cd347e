//! Settings above and below a table's labels, and between its regions.

use super::*;

/// Each scan's labels and its count of rows.
fn outline(text: &str) -> Vec<String> {
    file(text).scans.iter().map(|scan| format!("{}: {}", scan.columns.join("|"), scan.row_count())).collect()
}

const ROWS: &str = "7100.0 5000 4100\n7101.0 5010 3900\n7102.0 4990 2500\n7103.0 4995 2400\n";

#[test]
fn labels_are_found_wherever_a_heading_puts_them() {
    let headings = [
        "Recorder 2\nslit 40 open\n\nWeights:\n1.0 1.0 1.0\nOffsets:\n0.0 12.5 14.0\nData:\nE\nI0\nIt\n\n",
        "Orientation\n1 0 0\n0 1 0\n0 0 1\nE I0 It\n",
        "Ring : 2.5 GeV\n\nE I0 It\nMode 0 1\nOffset 0 81.5\n",
        "# A copper foil\n# Labels: E I0 It\n# taken at night\n",
        "# Column 1: E\n# Column 2: I0\n# Column 3: It\n# Sample: foil\n",
        "# 1) E    3) It\n# 2) I0\n# Headings follow\n",
        "; Gain: 8\n;-------\n; E I0 It\n",
        "loop_\nE\nI0\nIt\n",
        "# E, I0, It\n",
        "#N 3\n#L E  I0  It\n",
        "#F foil.dat\n#D Monday\n# E I0 It\n",
    ];
    for heading in headings {
        let text = format!("{heading}{ROWS}");
        assert_eq!(outline(&text), ["E|I0|It: 4"], "{text}");
        assert_eq!(shown(&file(&text).scans[0], 0), "7100 5000 4100", "{text}");
    }
    let tabbed = "#(1)\t\"E\"\t\"I0\"\t\"It\"\n#(1)\t\"$(A)\"\t\"$(B)\"\t\"$(C)\"\n#(2)\t\"gap\"\n# dark=0, 0, 0\n";
    for heading in [tabbed, "E\tI0\tIt\n"] {
        assert_eq!(outline(&format!("{heading}{}", ROWS.replace(' ', ", "))), ["E|I0|It: 4"], "{heading}");
    }
    assert_eq!(outline(&format!("angle time/s 2\nMode 0 1\n{ROWS}")), ["angle|time/s|2: 4"]);
    assert_eq!(outline("Temperature,5\nField,2\nsample,y\nA,1\nB,2\n"), ["sample|y: 2"]);
}

#[test]
fn other_lines_are_no_labels() {
    for heading in
        ["A copper foil\nGain: 8\n", "# Scan mode: fixed\n", "slit 40 open\n", "# gain = high\n", "[Raw data 1]\n"]
    {
        assert_eq!(outline(&format!("{heading}{ROWS}")), ["column1|column2|column3: 4"], "{heading}");
    }
    // It may be the header all the same, so its words find the columns.
    assert_eq!(file(format!("# E I0 It\n# begun\n{ROWS}")).scans[0].column("It").unwrap(), 2);
}

#[test]
fn settings_that_look_like_rows_are_counted() {
    for heading in ["Gains:\n1 1 1\nE I0 It\n", "E I0 It\nOffset 0 81.5\n"] {
        assert_eq!(file(format!("{heading}{ROWS}")).scans[0].skipped.count, 1, "{heading}");
    }
    for footer in ["Mean 4999 3225\n", "[Settings]\nGain 8 8\n"] {
        let scan = file(format!("E I0 It\n{ROWS}{footer}")).scans.remove(0);
        assert_eq!((scan.row_count(), scan.skipped.count), (4, footer.lines().count()), "{footer}");
    }
    let with_plan = format!("Block From To\n1 7100 7102\n2 7102 7103\nChannels: 1\nangle time/s 2\nMode 0 1\n{ROWS}");
    assert_eq!(outline(&with_plan), ["Block|From|To: 2", "angle|time/s|2: 4"]);
}

#[test]
fn each_region_is_a_scan_unless_all_are_asked_for() {
    let headings = [
        "# Region: @\n# Labels: E rate\n",
        "\n# @\n# E rate\n",
        "\n@\nE rate\n",
        "Region @\nE\trate\n",
        "Sample: @\nGains:\n1 1\nData:\nE\nrate\n",
    ];
    for heading in headings {
        let text = format!(
            "{}284 10\n285 90\n286 12\n{}531 20\n532 70\n",
            heading.replace('@', "C"),
            heading.replace('@', "O")
        );
        assert_eq!(outline(&text), ["E|rate: 3", "E|rate: 2"], "{text}");
        assert!(file(&text).scan(None).unwrap_err().detail.contains("scan=all"));
        if !heading.contains("Gains") {
            let joined = read(text.as_bytes(), &ReadOptions::new(Some("all"), None, None)).unwrap();
            assert_eq!(joined.scan(Some("all")).unwrap().row_count(), 5, "{text}");
        }
    }
    let sections =
        file("[Region 1]\nRegion Name=C\n[Data 1]\n284 10\n285 90\n\n[Region 2]\nRegion Name=O\n[Data 2]\n531 20\n");
    let titles: Vec<_> = sections.scans.iter().map(|scan| (scan.title.as_deref().unwrap(), scan.row_count())).collect();
    assert_eq!(titles, [("Region Name=C", 2), ("Region Name=O", 1)]);
    assert_eq!(outline("Region: a\nx,y\n1,5\n2,6\nRegion: b\n3,7\n"), ["x|y: 2", "x|y: 1"]);
    assert_eq!(outline("a,b\n1,2\nc,d\n3,4\n"), ["a|b: 1", "c|d: 1"]);
}

#[test]
fn regions_may_differ_in_width() {
    let block = |header: &str, rows: usize, rest: &str| {
        (0..rows).fold(format!("\n{header}\n"), |text, row| format!("{text}{row},{rest}\n"))
    };
    let (narrow, wide) = (block("a,b", 25, "7"), block("c,d,e", 60, "8,9"));
    assert_eq!(outline(&format!("{narrow}{wide}")), ["a|b: 25", "c|d|e: 60"]);
    assert_eq!(outline(&format!("{wide}{narrow}")), ["c|d|e: 60", "a|b: 25"]);
}

#[test]
fn remarks_between_rows_begin_no_region() {
    let texts = [
        "x y\n1 5\n2 6\n\n# after the refill\n1 7\n2 8\n",
        "# x y\n1 5\n2 6\n\n\n1 7\n2 8\n",
        "# saved: 12:00\nx y\n1 5\n2 6\n# saved: 12:10\n3 7\n4 8\n",
        "x y\n1 5\n2 6\nx y\n1 7\n2 8\n\nMeasured by the night shift\n",
    ];
    for text in texts {
        assert_eq!(outline(text), ["x|y: 4"], "{text}");
    }
}

#[test]
fn lines_of_numbers_that_are_no_rows_are_refused() {
    let counts =
        |line: usize| (0..10).map(|at| format!(" {}", 100 + (line * 10 + at).pow(2) % 23)).collect::<String>() + "\n";
    let wrapped: String = (0..6).map(counts).collect();
    let cases = [
        ("<?xml version=\"1.0\"?>\n<scan>\n<counts>\n1 2\n3 4\n</counts>\n</scan>\n".to_owned(), "XML"),
        ("{\"rows\": [\n[1, 2, 3],\n[4, 5, 6]\n]}".to_owned(), "JSON"),
        ("##XYDATA=(X++(Y..Y))\n400 1 2\n402 3 4\n".to_owned(), "JCAMP"),
        (format!("Silicon\n10.0 0.02 11.2\n{wrapped} 104\n"), "10 to a line"),
        (wrapped.clone(), "10 to a line"),
        (
            (100..150).map(|count| format!("{count}{}", if count % 10 == 9 { '\n' } else { ' ' })).collect(),
            "10 to a line",
        ),
    ];
    for (text, cause) in cases {
        let error = read(text.as_bytes(), &ReadOptions::default()).unwrap_err();
        assert!(error.fault == Fault::Unreadable && error.detail.contains(cause), "{error}");
    }
    assert_eq!(file(format!("a b c d e f g h i j\n{wrapped}")).scans[0].row_count(), 6);
    let with_positions: String = (0..6).map(|line| format!("{}{}", 100 + line, counts(line))).collect();
    assert_eq!(file(with_positions).scans[0].row_count(), 6);
}
