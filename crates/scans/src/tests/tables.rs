use super::*;

const ROWS: [&str; 3] = ["0.25 1.5 1234", "-0.5 2.125 17", "0.75 0.001 2500.5"];
const PLAIN: &str = "h,l,counts\n0.25,1.5,1234\n-0.5,2.125,17\n0.75,0.001,2500.5\n";

#[track_caller]
fn assert_reads_as_plain(bytes: impl AsRef<[u8]>) {
    let found = file(&bytes);
    let context = format!("{:?} gave {found:?}", String::from_utf8_lossy(bytes.as_ref()));
    let [scan] = &found.scans[..] else { panic!("{context}") };
    assert_eq!((found.format, scan.skipped.count), (Format::Table, 0), "{context}");
    assert_eq!(["h", "l", "counts"].map(|name| scan.column(name).ok()), [Some(0), Some(1), Some(2)], "{context}");
    assert_eq!(rows(scan), ROWS, "{context}");
}

#[test]
fn every_dress_of_a_table_reads_the_same() {
    let semicolons = PLAIN.replace(',', ";");
    let bodies = [
        PLAIN.to_owned(),
        PLAIN.replace(',', ", "),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " "),
        PLAIN.replace(',', "   ").replace('\n', " \n  "),
        PLAIN.replace(',', "\t").replace('.', ","),
        PLAIN.replace(',', " ").replace('.', ","),
        PLAIN.replace('\n', ",\n"),
        PLAIN.replace('\n', ",\n").replacen(",\n", "\n", 1),
        PLAIN.replace('\n', "\n\n,,\n"),
        PLAIN.replace("h,l,counts", " H ,L , Counts"),
        PLAIN.replace("h,l,counts", "h (r.l.u.),l [r.l.u.],counts"),
        PLAIN.replace("h,l,counts", "h （r.l.u.）,l,counts"),
        "h (mm),l,counts\n0.25 mm,1.5,1234\n-0.5 mm,2.125,17\n0.75mm,0.001,2500.5\n".to_owned(),
        PLAIN.replace("h,l,counts", "\"h\n(r.l.u.)\",l,counts"),
        PLAIN.replace("h,l,counts", "h,l,counts\nr.l.u.,r.l.u.,"),
        PLAIN.replace("h,l,counts", "h,l,counts\n(rlu),(rlu),cts"),
        PLAIN.replace("h,l,counts", "Position,Position,Detector\nh,l,counts"),
        PLAIN.replace("h,l,counts", "h,l,counts\n-----,-----,------"),
        PLAIN.replace(',', " ").replace("h l", "h (rlu) l (rlu)"),
        PLAIN.replace("-0.5", "# paused\nh,l,counts\n−5D-1"),
        PLAIN.replace("1234", "\"1,234\"").replace("2500.5", "\"2,500.5\""),
        format!("\"{}\"", PLAIN.trim().replace(',', "\",\"").replace('\n', "\"\n\"")),
        semicolons.replace('.', ","),
        semicolons.replace('.', ",").replace("1234", "1.234").replace("2500", "2.500"),
        semicolons.replace('.', ",").replace("1234", "1\u{A0}234"),
        format!("sep=;\n{semicolons}"),
        format!("```\n{}\n```", PLAIN.trim()),
    ];
    let many_details = "Setting,5\n".repeat(12);
    let tops = [
        "",
        "Magnon map\n\n",
        "My magnon map\n",
        "MnF2, 5 K, run 2\n",
        "\"An unclosed title\n",
        "# made by hand\n% on 14 Nov 2023\n",
        "Sample,MnF2,\nTemperature,5,\n,,\n",
        "Exported: 2023-11-14\nRows: 3\nEnergy 5.5 meV\n\n",
        &many_details,
    ];
    for body in &bodies {
        for top in tops {
            for line_end in ["\n", "\r\n", "\r"] {
                assert_reads_as_plain(format!("{top}{body}").replace('\n', line_end));
            }
        }
    }
}

#[test]
fn the_last_comment_is_the_header_where_there_is_no_other() {
    for separator in [",", " ", "\t"] {
        let table = PLAIN.replace(',', separator);
        assert_reads_as_plain(format!("# My magnon map\n# {table}"));
        assert_reads_as_plain(format!("Magnon map\n%{table}"));
        assert_reads_as_plain(table.replace("0.25", "# three more words\n0.25"));
    }
}

#[test]
fn every_encoding_reads_the_same() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{FEFF}{PLAIN}");
    assert_reads_as_plain(&marked);
    for (label, bytes) in [("utf-16le", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("utf-16be", u16::to_be_bytes)] {
        assert_reads_as_plain(utf16(&marked, bytes));
        let unmarked = |encoding: Option<&str>| {
            read(&utf16(PLAIN, bytes), &ReadOptions::new(None, encoding.map(Into::into), None))
        };
        assert_eq!(unmarked(None).unwrap_err().parameter, Some("encoding"));
        assert_eq!(rows(&unmarked(Some(label)).unwrap().scans[0]), ROWS);
    }
    assert_eq!(file(b"H\xF6he (\xB5m),T (\xB0C)\n1,2\n").scans[0].columns, ["Höhe (µm)", "T (°C)"]);

    use encoding_rs::{MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
    for (name, encoding) in [
        ("é", WINDOWS_1252),
        ("Höhe", MACINTOSH),
        ("úhel ř", WINDOWS_1250),
        ("угол", WINDOWS_1251),
        ("温度", SHIFT_JIS),
    ] {
        let text = format!("{name},y\n1,2\n");
        let options = ReadOptions::new(None, Some(encoding.name().into()), None);
        assert_eq!(read(&encoding.encode(&text).0, &options).unwrap().scans[0].columns, [name, "y"]);
    }
}

#[test]
fn a_header_may_be_mostly_numbers() {
    for top in ["", "An infrared map\n", "A small infrared map today\n"] {
        for separator in [",", " ", ";"] {
            let found = file(format!("{top}x,y,900,910.5,920\n0,0,5,6,7\n1,0,8,9,10\n").replace(',', separator));
            assert_eq!(found.scans[0].columns, ["x", "y", "900", "910.5", "920"]);
            assert_eq!(found.scans[0].row_count(), 2);
        }
    }
    assert_eq!(file("t,900\n0,5\n1,6\n").scans[0].columns, ["t", "900"]);
}

#[test]
fn damaged_rows_are_kept_or_counted_and_never_taken_for_the_header() {
    let found = file("h,l,counts\n#N/A,1,2\nabout 3,1,2\n1,2\n1,2,3\n1,2,3,4\n4,5,6\n7,8,9\nTotal,17,20\n");
    let scan = &found.scans[0];
    assert_eq!(scan.columns, ["h", "l", "counts"]);
    assert_eq!(rows(scan), ["_ 1 2", "<about 3> 1 2", "1 2 3", "4 5 6", "7 8 9"]);
    assert_eq!(scan.skipped.examples.iter().map(|row| row.line).collect::<Vec<_>>(), [4, 6, 9]);
}

#[test]
fn text_and_unnamed_columns_keep_their_places() {
    let found = file(",sample,x,note,y\n0,MnF2 a,1.5,\"hot, \"\"very\"\"\",7\n1,MnF2 b,2.5,,8\n");
    assert_eq!(found.scans[0].columns, ["column1", "sample", "x", "note", "y"]);
    assert_eq!(rows(&found.scans[0]), ["0 <MnF2 a> 1.5 <hot, \"very\"> 7", "1 <MnF2 b> 2.5 _ 8"]);
    assert_eq!(rows(&file("x\ty\tz\n1\t\t3\n4\t5\t6\n").scans[0]), ["1 _ 3", "4 5 6"]);
    assert_eq!(file("Two Theta  counts\n1 2\n").scans[0].columns, ["Two Theta", "counts"]);
}

#[test]
fn a_header_that_does_not_fit_the_rows_names_no_column() {
    for text in ["h,l,counts\n0,25,1,100\n0,5,1,120\n", "h l counts\n1 0.25 1 100\n2 0.5 1 120\n"] {
        let error = file(text).scans[0].column("counts").unwrap_err();
        assert!(error.detail.contains("If line 1 is the header, it has 3 cells where rows have 4"), "{error}");
    }
    assert_eq!(rows(&file("1 2\n3 4\n").scans[0]), ["1 2", "3 4"]);
}

#[test]
fn another_header_starts_another_table() {
    for text in ["x,y\n1,2\n\ny,x\n3,4\n", "# x y\n1 2\n# y x\n3 4\n"] {
        let found = file(text);
        let tables: Vec<_> = found.scans.iter().map(|scan| (scan.columns.join(" "), rows(scan).join(";"))).collect();
        assert_eq!(tables, [("x y".into(), "1 2".into()), ("y x".into(), "3 4".into())]);
    }
    let remark = file("x y\n1 2\nbeam lost\n3 4\n");
    assert_eq!((remark.scans.len(), remark.scans[0].skipped.count), (1, 1));
}

#[test]
fn thousands_or_decimals_is_settled_by_evidence_or_by_the_user() {
    let text = "x\ty\n1\t1,234\n2\t2,500\n";
    assert_eq!(rows(&file(text).scans[0]), ["1 ?1,234", "2 ?2,500"]);
    let error = extract(&file(text).scans[0], &tasks(&["x"], &["y"]), &Choices::default()).unwrap_err();
    assert_eq!((error.fault, error.parameter), (Fault::Ambiguous, Some("decimal")));
    for (mark, expected) in [(DecimalMark::Point, "1 1234"), (DecimalMark::Comma, "1 1.234")] {
        let options = ReadOptions { decimal: Some(mark), ..ReadOptions::default() };
        assert_eq!(shown(&read(text.as_bytes(), &options).unwrap().scans[0], 0), expected);
    }
    assert_eq!(shown(&file("x\ty\n0,5\t1,234\n").scans[0], 0), "0.5 1.234");
    assert_eq!(shown(&file("x,y\n1,1.234\n").scans[0], 0), "1 1.234");
    let grouped = file("x;y\n0,5;1.234\n");
    assert_eq!(shown(&grouped.scans[0], 0), "0.5 1234");
    assert!(grouped.scans[0].notes[0].contains("thousands separator"));
    for text in ["x;y\n1;1.200\n2;980\n3;12.345\n", "x\ty\n1\t1.200\n2\t980\n3\t12.345\n"] {
        assert_eq!(rows(&file(text).scans[0]), ["1 ?1.200", "2 980", "3 ?12.345"]);
        let grouped = read(text.as_bytes(), &ReadOptions::new(None, None, Some(DecimalMark::Comma))).unwrap();
        assert_eq!(rows(&grouped.scans[0]), ["1 1200", "2 980", "3 12345"]);
    }
    assert_eq!(shown(&file("x;y\n0.5;1.200\n").scans[0], 0), "0.5 1.2");
    assert_eq!(shown(&file("x\ty\n1\t1.200\n2\t1.350\n").scans[0], 0), "1 1.2");
}

#[test]
fn what_holds_no_table_is_refused_with_its_cause() {
    let cases: [(&[u8], &str); 5] = [
        (b"", "empty"),
        (b"h,l,counts\n", "no rows of numbers"),
        (b"PK\x03\x04...", "workbook"),
        (b"\x89HDF\r\n\x1A\n", "NeXus"),
        (b"<html><body>Sign in</body></html>", "no rows of numbers"),
    ];
    for (bytes, cause) in cases {
        let error = read(bytes, &ReadOptions::default()).unwrap_err();
        assert!(error.fault == Fault::Unreadable && error.detail.contains(cause), "{error}");
    }
    for endless in ["1,".repeat(30_000), "#S 1\n#L a\n".repeat(50_001)] {
        assert_eq!(read(endless.as_bytes(), &ReadOptions::default()).unwrap_err().fault, Fault::TooLarge);
    }
}

#[test]
fn a_sample_called_by_a_number_is_a_row_and_a_row_commented_out_is_counted() {
    for separator in [",", ";", "\t", " "] {
        let table = |text: &str| file(text.replace(',', separator)).scans.remove(0);
        assert_eq!(rows(&table("sample,x,y\n#1,1,5\nB,2,6\n#3,3,7\n")), ["<#1> 1 5", "<B> 2 6", "<#3> 3 7"]);
        assert_eq!(rows(&table("# a note\nsample,x,y\n#1,1,5\n#2,2,6\n")), ["<#1> 1 5", "<#2> 2 6"]);
        for text in ["n,x,y\n1,1,5\n#2,2,6\n3,3,7\n4,4,8\n", "sample,x,y\n#A,1,5\nB,2,6\n# remark\nC,3,7\nD,4,8\n"] {
            let scan = table(text);
            assert_eq!((scan.row_count(), scan.skipped.count), (3, 1), "{text}");
        }
    }
    let sheet = samples::SHEET.replace(r#"<c r="B3"><v>1.234"#, r#"<c r="B3" t="str"><v>#1"#);
    let sheet = sheet.replace(r#"<c r="B5"><v>3"#, r#"<c r="B5" t="str"><v>#2"#).replace(r#" t="e"><v>#N/A"#, "><v>4");
    assert_eq!(rows(&file(samples::workbook(sheet.as_bytes())).scans[0]), ["<#1> 2", "<#2> 4"]);
}

#[test]
fn per_cent_signs_are_read_and_a_mixture_waits_for_a_choice() {
    let found = file("x;y\n1;55,2%\n2;7 %\n3;0\n");
    assert_eq!((rows(&found.scans[0]).join("/"), found.scans[0].unit(1)), ("1 55.2/2 7/3 0".into(), Some("%")));
    let question = |text| extract(&file(text).scans[0], &tasks(&["x"], &["y"]), &Choices::default()).unwrap().question;
    assert!(question("x,y\n1,55.2%\n2,7%\n").is_none());
    assert_eq!(question("x,y\n1,55.2%\n2,0.07\n").unwrap().parameter, Some("units"));
}
