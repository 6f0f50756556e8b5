//! Works out a text file's dialect and column names from its first and last lines.

use super::cell::{Convention, Spelling};
use super::check::checks;
use super::content::{Content, Form};
use super::decimal_marks::DecimalMarks;
use super::dialect::{Dialect, Flavour, Hashes, Leniency, Revision, Width, is_like_comment};
use super::file::{Doubt, TextFile};
use super::first_cells::first_cells;
use super::genomic::Genomic;
use super::head::{HEAD_ROWS, Head, profiles};
use super::header::Judge;
use super::notation::DecimalMark;
use super::separator::{self, Search};
use super::tokenizer::{Padding, Separator, Syntax};
use super::top::{Top, TopFinder};
use super::{columns, first_row, footer, quoting, ragged, tbl};
use crate::error::{Error, Result};
use crate::query::Type;
use crate::table::names::distinct_names;
use crate::table::options::Request;
use crate::table::schema::{MAX_COLUMNS, TableColumn, too_many_columns};

pub fn detect(mut content: Content, request: &Request, revisions: &[Revision]) -> Result<TextFile> {
    let mut options = request.options.clone();
    if options.comments.iter().any(String::is_empty) {
        return Err(Error::Query("what starts a comment cannot be empty".into()));
    }
    if revisions.contains(&Revision::NoQuotes) {
        options.quote = Some(String::new());
    }
    let request = &Request { options: &options, ..*request };
    content.is_utf8 |= revisions.contains(&Revision::StrictUtf8);
    let mut dialect = Dialect {
        flavour: if content.extension == "tbl" { Flavour::Tbl } else { Flavour::Csv },
        syntax: Syntax { has_backslashes: revisions.contains(&Revision::BackslashEscapes), ..Syntax::CSV },
        comments: options.comments.clone(),
        hashes: Hashes::default(),
        rows: 0..content.length()?,
        width: Width::exactly(0),
        leniency: Leniency {
            pads_rows: options.null_padding == Some(true),
            drops_rows: options.ignore_errors == Some(true),
        },
    };
    match (&content.form, &options.quote) {
        (Form::Json, _) => return of_json(content, dialect, request),
        (Form::Delimited, Some(quote)) => dialect.syntax.quote = quoting::stated(quote)?,
        (Form::Delimited, None) => {}
        // The conversion quotes some of a sheet's text cells.
        (Form::Workbook { .. }, _) => {
            dialect.comments.extend(options.comments.iter().map(|start| format!("\"{start}")))
        }
    }
    of_rows(content, dialect, request)
}

fn of_json(content: Content, mut dialect: Dialect, request: &Request) -> Result<TextFile> {
    let names = distinct_names(content.findings()?.names);
    let mut columns: Vec<_> = names.into_iter().map(|name| TableColumn::new(name, Ok(Type::Null))).collect();
    dialect.flavour = Flavour::Json;
    dialect.comments.clear();
    dialect.width = Width { least: 0, ..Width::exactly(columns.len()) };
    columns::rename(&mut columns, &request.options.names, &mut dialect).map_err(|cause| content.file.fault(cause))?;
    let spelling = Spelling::new(request.options, Convention::Json)?;
    let head = dialect.leniency.drops_rows.then(|| Head::read(&content, 0, &[])).transpose()?;
    let first_rows = head.as_ref().map(|head| head.rows(&dialect, 0, HEAD_ROWS)).unwrap_or_default();
    let checks = checks(&columns, &first_rows, &spelling, Some(DecimalMark::Point), request.options)?;
    Ok(TextFile {
        decimal_marks: DecimalMarks::new(Some(DecimalMark::Point), dialect.syntax.separator, &[]),
        dialect,
        spelling,
        columns,
        roles: Vec::new(),
        checks,
        is_quote_stated: false,
        may_be_unquoted: false,
        first_cells: Vec::new(),
        doubts: Vec::new(),
        warnings: content.findings()?.warnings,
        content,
    })
}

fn of_rows(content: Content, mut dialect: Dialect, request: &Request) -> Result<TextFile> {
    let options = request.options;
    let skip = options.skip.unwrap_or(0);
    let mut head = Head::read(&content, skip, &dialect.comments)?;
    let genomic = Genomic::of(&content.extension, &head).filter(|_| content.form == Form::Delimited);
    if let Some(genomic) = genomic {
        dialect.comments.extend(genomic.comments());
        head = Head::read(&content, skip, &dialect.comments)?;
        dialect.rows.end = genomic.end_of_rows(&content, dialect.rows.end)?;
        head.bytes.truncate((dialect.rows.end as usize).max(head.body));
    }
    let convention = match content.form {
        Form::Workbook { .. } => Convention::Workbook,
        _ if genomic.is_some() => Convention::Genomic,
        _ => Convention::None,
    };
    let spelling = Spelling::new(options, convention)?;
    let judge = Judge { spelling: &spelling, mentions: request.mentions };
    let mut top = find_table(&content, &head, genomic, &judge, request, &mut dialect)?;
    if dialect.syntax.quote.map(Separator::Byte) == Some(dialect.syntax.separator) {
        return Err(Error::Query("the quote and the separator must differ".into()));
    }
    let is_quote_stated = options.quote.is_some();
    let may_be_unquoted = !is_quote_stated && quoting::may_be_unquoted(dialect.syntax, &content.extension, &top);
    if dialect.leniency.is_any() && !ragged::is_even(&top) {
        ragged::even_out(&mut top, dialect.leniency);
    }
    first_row::take_back_comments(&head, &dialect, &spelling, &mut top);
    let rule_end = first_row::pass_rule(&head, &dialect, &spelling, &mut top);
    place_rows(&head, &top, rule_end, &mut dialect);
    if top.header.is_none() && top.data.is_empty() {
        let cause = match (skip, head.hash_lines.len()) {
            _ if top.start.is_some() => "no row can be read",
            (0, 0) => "the file is empty",
            (0, _) => "the file is empty but for comments",
            _ => "no line is left after --skip",
        };
        dialect.width = Width::exactly(genomic.ok_or_else(|| content.file.fault(cause))?.least_width());
    }
    if genomic.is_none() && dialect.flavour == Flavour::Csv {
        top.doubts.extend(footer::trim(&content, &mut dialect, &top.data, &spelling)?);
    }
    let mut columns = columns::of(&top, dialect.width.columns);
    let roles = match genomic {
        Some(genomic) => genomic.describe(&mut columns),
        None => content.findings()?.roles,
    };
    if genomic.is_none() && dialect.flavour == Flavour::Tbl {
        tbl::describe(&content.file.name, top.header.is_some(), &mut columns);
    }
    columns::rename(&mut columns, &options.names, &mut dialect).map_err(|cause| content.file.fault(cause))?;
    if dialect.leniency.drops_rows {
        dialect.syntax.most_fields = dialect.width.columns;
    }
    let stated_decimal_mark = match (options.decimal, &content.form) {
        (Some(decimal_mark), _) | (None, &Form::Workbook { decimal_mark, .. }) => {
            Some(DecimalMark::from_char(decimal_mark)?)
        }
        _ => genomic.map(|_| DecimalMark::Point),
    };
    let first_rows = profiles(&top.data, columns.len(), &spelling);
    let numbers: Vec<_> = first_rows.iter().map(|profile| &profile.numbers).collect();
    let decimal_marks = DecimalMarks::new(stated_decimal_mark, dialect.syntax.separator, &numbers);
    let warnings = content.findings()?.warnings;
    let checks = checks(&columns, &top.data, &spelling, stated_decimal_mark, options)?;
    Ok(TextFile {
        content,
        dialect,
        spelling,
        decimal_marks,
        columns,
        roles,
        checks,
        is_quote_stated,
        may_be_unquoted,
        first_cells: if may_be_unquoted { first_cells(&top.data, &first_rows) } else { Vec::new() },
        doubts: top.doubts,
        warnings,
    })
}

/// Sets the separator, and finds the header and the first rows.
fn find_table<'a>(
    content: &Content,
    head: &'a Head,
    genomic: Option<Genomic>,
    judge: &Judge,
    request: &Request,
    dialect: &mut Dialect,
) -> Result<Top<'a>> {
    let options = request.options;
    let stated = match options.separator.as_deref().map(separator::stated).transpose()? {
        _ if content.form != Form::Delimited => Some(content.form.separator()),
        stated => stated.or(head.declared_separator.map(Separator::Byte)),
    };
    if separator::has_more_cells(head, stated, MAX_COLUMNS) {
        return Err(content.file.fault(too_many_columns("columns")));
    }
    if let Some(genomic) = genomic
        && let Some(separator) = stated.or(genomic.separator(head))
    {
        dialect.syntax.separator = separator;
        dialect.syntax.quote = dialect.syntax.quote.filter(|_| options.quote.is_some() || Genomic::has_quotes(head));
        return Ok(genomic.top(head, dialect, options.header));
    }
    if dialect.flavour == Flavour::Tbl {
        dialect.syntax.separator = stated.unwrap_or(Separator::Byte(b'|'));
        dialect.syntax.quote = dialect.syntax.quote.filter(|_| options.quote.is_some());
        let mut data = head.rows(dialect, head.body, HEAD_ROWS);
        let header = (options.header == Some(true) && !data.is_empty()).then(|| data.remove(0));
        return Ok(Top { header, data, ..Top::default() });
    }
    let usual = match content.extension.as_str() {
        "csv" => Some(Separator::Byte(b',')),
        "tsv" => Some(Separator::Byte(b'\t')),
        _ => None,
    };
    // Where every line starts with `#`, those that may be values must show the separator.
    let first_value = head.hash_lines.iter().copied().find(|&start| !is_like_comment(head.line(start)));
    let start = first_value.filter(|_| head.rows(dialect, head.body, 1).is_empty()).unwrap_or(head.body);
    let mut shape = Search { head, dialect, judge, start }.likeliest(stated, usual);
    shape.rows.retain(|row| row.start >= head.body as u64);
    dialect.syntax.separator = shape.separator;
    let finder = TopFinder {
        judge,
        width: if dialect.leniency.pads_rows { ragged::widest(&shape.rows) } else { shape.width },
        separator: shape.separator,
        stated_header: options.header,
        may_skip: options.skip.is_none(),
    };
    let rows = if dialect.leniency.is_any() { shape.rows.clone() } else { Vec::new() };
    let mut top = finder.find(head, dialect, shape.rows);
    if !rows.is_empty() && !top.is_comment && !ragged::is_tidy(&top, &rows) {
        top = ragged::find(&finder, dialect.leniency, rows);
    }
    top.doubts.extend(shape.doubt.map(|doubt| Doubt::new(head.body as u64, doubt)));
    Ok(top)
}

/// Sets where the rows start, their width and their padding.
fn place_rows(head: &Head, top: &Top, rule_end: Option<u64>, dialect: &mut Dialect) {
    dialect.width = top.width();
    dialect.hashes = Hashes {
        are_values: top
            .data
            .iter()
            .any(|row| head.line(row.start as usize).starts_with(b"#") && dialect.width.fits(&row.cells)),
        open_the_file: !head.hash_lines.is_empty() && !top.is_comment,
    };
    let first_row = top.start.or(top.data.first().map(|first| first.start));
    let Some(header) = &top.header else {
        dialect.rows.start = first_row.unwrap_or(dialect.rows.end);
        return;
    };
    // More comments may follow a header that is one itself.
    let after_comments = first_row.unwrap_or(u64::MAX).min(head.body as u64);
    dialect.rows.start = rule_end.unwrap_or(header.end).max(after_comments).min(dialect.rows.end);
    let later_cells = std::iter::once(header).chain(&top.data).flat_map(|row| row.cells.iter().skip(1));
    let mut bare_cells = later_cells.filter(|cell| !cell.is_quoted && !cell.raw.is_empty());
    let is_spaced =
        header.cells.iter().skip(1).any(|name| !name.is_quoted) && bare_cells.all(|cell| cell.raw.starts_with(b" "));
    let is_aligned = is_spaced && header.cells.iter().any(|name| name.raw.ends_with(b" "));
    if rule_end.is_some() || is_aligned {
        dialect.syntax.padding = Padding::Both;
    } else if is_spaced {
        dialect.syntax.padding = Padding::Leading;
    }
}
