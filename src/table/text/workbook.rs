//! Rewrites one sheet of a workbook as CSV, a line for each row, so that titles, headers and types are found as in text.

use std::io::{self, Cursor, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, ExcelDateTime, Range, Reader, SheetType, SheetVisible, Sheets, Xlsx};

use crate::error::{Error, suggest};
use crate::table::output::write_field;

/// A float holds every whole number below this.
const EXACT_INTEGERS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
const DAY_MILLIS: f64 = 86_400_000.0;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// Without `sheet`, takes the first visible one that has any cells. `mark` is the decimal mark to write.
pub fn to_csv(
    source: &mut dyn Read,
    sheet: Option<&str>,
    mark: char,
    out: &mut dyn Write,
    warnings: &mut Vec<String>,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    source.read_to_end(&mut bytes)?;
    let read = catch_unwind(AssertUnwindSafe(|| read_sheet(&bytes, sheet, warnings)));
    let cells = read.map_err(|payload| damaged(Error::panic_message(&*payload)))??;
    let (rows_above, _) = cells.start().unwrap_or_default();
    out.write_all(&vec![b'\n'; rows_above as usize])?;
    let mut line = String::new();
    for row in cells.rows() {
        line.clear();
        for cell in row {
            let text = spelled(cell, mark);
            if !text.is_empty() {
                write_field(&mut line, &text, ',');
            }
            line.push(',');
        }
        line.pop();
        writeln!(out, "{line}")?;
    }
    Ok(())
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("not a readable workbook ({cause})"))
}

fn open(bytes: &[u8]) -> io::Result<Workbook<'_>> {
    match Xlsx::new(Cursor::new(bytes)) {
        Ok(workbook) => Ok(Sheets::Xlsx(workbook)),
        // The search among the other formats does not say what went wrong, such as that a password is needed.
        Err(cause) => calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| damaged(cause)),
    }
}

fn read_sheet(bytes: &[u8], wanted: Option<&str>, warnings: &mut Vec<String>) -> io::Result<Range<Data>> {
    let mut workbook = open(bytes)?;
    let candidates = match wanted {
        Some(wanted) => vec![sheet_called(&workbook.sheet_names(), wanted)?],
        None => {
            let sheets = workbook.sheets_metadata().iter();
            let shown =
                sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
            shown.map(|sheet| sheet.name.clone()).collect()
        }
    };
    for (position, name) in candidates.iter().enumerate() {
        let cells = workbook.worksheet_range(name).map_err(damaged)?;
        if cells.is_empty() {
            continue;
        }
        if let others @ [_, ..] = &candidates[position + 1..] {
            let others = others.join("\", \"");
            warnings.push(format!("read sheet \"{name}\", but not \"{others}\"; set --sheet to choose"));
        }
        if let Some(row) = row_with_unsaved_result(&mut workbook, name, &cells) {
            warnings.push(format!(
                "a formula in row {row} has no saved result, so it is NULL; open the workbook and save it again"
            ));
        }
        return Ok(cells);
    }
    Err(io::Error::other("the sheet is empty"))
}

fn sheet_called(names: &[String], wanted: &str) -> io::Result<String> {
    let by_name = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
    let by_number = || names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    let hint = suggest(wanted, names.iter().map(String::as_str));
    by_name.or_else(by_number).cloned().ok_or_else(|| io::Error::other(format!("there is no sheet \"{wanted}\"{hint}")))
}

/// Libraries that write workbooks do not calculate them.
fn row_with_unsaved_result(workbook: &mut Workbook, sheet: &str, cells: &Range<Data>) -> Option<u32> {
    let formulas = workbook.worksheet_formula(sheet).ok()?;
    let (top, left) = formulas.start()?;
    let mut places = formulas.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32));
    places.find(|&place| cells.get_value(place).is_none_or(|cell| *cell == Data::Empty)).map(|(row, _)| row + 1)
}

/// The value, not what its format shows.
fn spelled(cell: &Data, mark: char) -> String {
    match cell {
        Data::Float(number) if number.fract() == 0.0 && number.abs() < EXACT_INTEGERS => (*number as i64).to_string(),
        Data::Float(number) => format!("{number:?}").replace('.', mark.encode_utf8(&mut [0; 4])),
        Data::DateTime(moment) => spelled_moment(moment),
        // OpenDocument has `PT09H05M00S`.
        Data::DurationIso(text) => text.replace("PT", "").replace(['H', 'M'], ":").replace('S', ""),
        other => other.to_string(),
    }
}

/// A time of day is stored as a fraction of a day, with no date.
fn spelled_moment(moment: &ExcelDateTime) -> String {
    if moment.is_duration() || moment.as_f64() < 1.0 {
        let millis = (moment.as_f64() * DAY_MILLIS).round() as i64;
        let sign = if millis < 0 { "-" } else { "" };
        return format!("{sign}{}", clock(millis.unsigned_abs()));
    }
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    match ((u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second)) * 1000 + u64::from(milli) {
        0 => date,
        millis => format!("{date} {}", clock(millis)),
    }
}

fn clock(millis: u64) -> String {
    let seconds = millis / 1000;
    let whole = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    match millis % 1000 {
        0 => whole,
        fraction => format!("{whole}.{fraction:03}"),
    }
}
