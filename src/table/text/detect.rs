//! Works out a text file's dialect and column names from its first and last lines.

use super::cell::{Convention, Spelling};
use super::content::{Content, Form};
use super::dialect::{Dialect, Flavour, Hashes, Width, is_like_comment};
use super::file::{Doubt, TextFile};
use super::genomic::Genomic;
use super::head::{HEAD_ROWS, Head, profiles};
use super::header::Judge;
use super::marks::Marks;
use super::notation::DecimalMark;
use super::separator::{self, Search};
use super::tokenizer::{Padding, Separator, Syntax};
use super::top::{Top, TopFinder};
use super::{footer, tbl};
use crate::error::{Error, Result};
use crate::query::Type;
use crate::table::file::InputFile;
use crate::table::names::{distinct_names, positional_name};
use crate::table::options::Request;
use crate::table::schema::TableColumn;

pub fn detect(file: InputFile, request: &Request) -> Result<TextFile> {
    let options = request.options;
    if options.comments.iter().any(String::is_empty) {
        return Err(Error::Query("what starts a comment cannot be empty".into()));
    }
    let content = Content::new(file, options)?;
    let dialect = Dialect {
        flavour: if content.extension == "tbl" { Flavour::Tbl } else { Flavour::Csv },
        syntax: Syntax::CSV,
        comments: options.comments.clone(),
        hashes: Hashes::default(),
        rows: 0..content.open()?.length,
        width: Width::exactly(0),
    };
    if content.form == Form::Json { of_json(content, dialect, request) } else { of_rows(content, dialect, request) }
}

fn of_json(content: Content, dialect: Dialect, request: &Request) -> Result<TextFile> {
    let names = distinct_names(content.findings()?.names.clone());
    let width = Width { least: 0, ..Width::exactly(names.len()) };
    Ok(TextFile {
        dialect: Dialect { flavour: Flavour::Json, comments: Vec::new(), width, ..dialect },
        spelling: Spelling::new(request.options, Convention::Json)?,
        marks: Marks::new(Some(DecimalMark::Point), dialect.syntax.separator, &[]),
        columns: names.into_iter().map(|name| TableColumn::new(name, Ok(Type::Null))).collect(),
        doubts: Vec::new(),
        warnings: content.findings()?.warnings.clone(),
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
    let spelling = Spelling::new(options, if genomic.is_some() { Convention::Genomic } else { Convention::None })?;
    let judge = Judge { spelling: &spelling, mentions: request.mentions };
    let mut top = find_table(&content, &head, genomic, &judge, request, &mut dialect)?;
    place_rows(&head, &top, &mut dialect);
    if top.header.is_none() && top.data.is_empty() {
        let cause = match (skip, head.hash_lines.len()) {
            (0, 0) => "the file is empty",
            (0, _) => "the file is empty but for comments",
            _ => "no line is left after --skip",
        };
        dialect.width = Width::exactly(genomic.ok_or_else(|| content.file.fault(cause))?.least_width());
    }
    if genomic.is_none() && dialect.flavour == Flavour::Csv {
        top.doubts.extend(footer::trim(&content, &mut dialect, &top.data)?);
    }
    let mut columns = columns(&top, dialect.width.columns);
    match genomic {
        Some(genomic) => genomic.describe(&mut columns),
        None if dialect.flavour == Flavour::Tbl => {
            tbl::describe(&content.file.name, top.header.is_some(), &mut columns)
        }
        None => {}
    }
    let stated_mark = match (options.decimal, &content.form) {
        (Some(mark), _) | (None, &Form::Workbook { mark, .. }) => Some(DecimalMark::from_char(mark)?),
        _ => genomic.map(|_| DecimalMark::Point),
    };
    let first_rows = profiles(&top.data, columns.len(), &spelling);
    let numbers: Vec<_> = first_rows.iter().map(|profile| &profile.numbers).collect();
    let marks = Marks::new(stated_mark, dialect.syntax.separator, &numbers);
    let warnings = content.findings()?.warnings.clone();
    Ok(TextFile { content, dialect, spelling, marks, columns, doubts: top.doubts, warnings })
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
        _ if content.form != Form::Delimited => Some(Syntax::CSV.separator),
        stated => stated.or(head.declared_separator.map(Separator::Byte)),
    };
    if let Some(genomic) = genomic
        && let Some(separator) = stated.or(genomic.separator(head))
    {
        dialect.syntax.separator = separator;
        dialect.syntax.has_quotes = Genomic::has_quotes(head);
        return Ok(genomic.top(head, dialect, options.header));
    }
    if dialect.flavour == Flavour::Tbl {
        dialect.syntax =
            Syntax { separator: stated.unwrap_or(Separator::Byte(b'|')), has_quotes: false, ..dialect.syntax };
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
        width: shape.width,
        separator: shape.separator,
        stated_header: options.header,
        may_skip: options.skip.is_none(),
    };
    let mut top = finder.find(head, dialect, shape.rows);
    top.doubts.extend(shape.doubt.map(|doubt| Doubt::new(head.body as u64, doubt)));
    Ok(top)
}

/// Sets where the rows start, their width and their padding.
fn place_rows(head: &Head, top: &Top, dialect: &mut Dialect) {
    dialect.width = top.width();
    dialect.hashes = Hashes {
        are_values: top
            .data
            .iter()
            .any(|row| head.line(row.start as usize).starts_with(b"#") && dialect.width.fits(&row.cells)),
        open_the_file: !head.hash_lines.is_empty() && !top.is_comment,
    };
    let Some(header) = &top.header else {
        dialect.rows.start = top.data.first().map_or(dialect.rows.end, |first| first.start);
        return;
    };
    let rule_end = head.end_of_rule(header.end);
    // More comments may follow a header that is one itself.
    let after_comments = top.data.first().map_or(u64::MAX, |first| first.start).min(head.body as u64);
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

fn columns(top: &Top, width: usize) -> Vec<TableColumn> {
    let written = |position: usize| {
        let position = position.checked_sub(usize::from(top.has_row_names))?;
        Some(top.header.as_ref()?.text(position)).filter(|name| !name.is_empty())
    };
    let names = (0..width).map(|position| written(position).unwrap_or_else(|| positional_name(position)));
    let mut columns = Vec::new();
    for (position, name) in distinct_names(names).into_iter().enumerate() {
        let mut column = TableColumn::new(name, Ok(Type::Null));
        column.is_hidden =
            written(position).is_none() && (top.header.is_some() || position > 0 && position + 1 == width);
        if top.is_comment && top.header.is_some() {
            column.other_names.push(positional_name(position));
            let bare = column.name.trim_start_matches(['#', ' ']);
            let with_hash = [bare.to_owned(), format!("#{bare}"), format!("# {bare}")];
            column.other_names.extend(with_hash.into_iter().filter(|_| position == 0));
        }
        columns.push(column);
    }
    columns
}
