//! Finds the numbers in text as a spreadsheet, an instrument or a script saves it: below any title, header and units.

use super::cells::{Row, Sheet};
use super::numbers::Readings;
use super::{Array, Column, Complaint, Label, MOST_VALUES, index_of};
use crate::data::Table;
use crate::text::{abridged, unknown_name};

/// What starts a comment.
const COMMENTS: [&str; 3] = ["#", "%", "//"];

/// What people write for a gap, in lower case.
const GAPS: [&str; 10] = ["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"];

/// The numbers must begin within so many rows.
const LONGEST_PREAMBLE: usize = 10_000;

const NO_NUMBERS: &str = "it has no row of two numbers: a column may be empty, or have units in its cells, or dates and times of day, which must be given as numbers";

fn is_number(cell: &str) -> bool {
    Readings::of(cell).is_number()
}

/// A spreadsheet's error values, such as `#N/A`, are none.
fn is_comment(row: &Row<'_>) -> bool {
    let first = row.cell(0);
    let is_error_value =
        first.starts_with('#') && (first.ends_with(['!', '?']) && !first.contains(' ') || first == "#N/A");
    COMMENTS.iter().any(|mark| first.starts_with(mark)) && !is_error_value
}

/// The rows above the numbers, each with its line.
#[derive(Default)]
struct Preamble(Vec<(usize, Vec<String>)>);

impl Preamble {
    fn push(&mut self, row: &Row<'_>) -> Result<(), Complaint> {
        let mut cells: Vec<String> = row.cells().map(str::to_owned).collect();
        if is_comment(row) {
            // NumPy writes its header as a comment.
            cells[0] = cells[0].trim_start_matches(['#', '%', '/', ' ']).to_owned();
            cells.drain(..usize::from(cells[0].is_empty()));
        }
        self.0.push((if is_comment(row) { 0 } else { row.line }, cells));
        if self.0.len() > LONGEST_PREAMBLE { Err(NO_NUMBERS.into()) } else { Ok(()) }
    }

    /// The most cells in a row of it that is no comment.
    fn width(&self) -> usize {
        self.0.iter().filter(|(line, _)| *line > 0).map(|(_, cells)| cells.len()).max().unwrap_or(0)
    }

    fn find(&self, header: &str) -> Result<Option<usize>, Complaint> {
        let is_same = |cell: &str| cell == header.trim();
        let is_alike = |cell: &str| cell.to_lowercase() == header.trim().to_lowercase();
        for matches in [&is_same as &dyn Fn(&str) -> bool, &is_alike] {
            for (_, cells) in self.0.iter().rev().filter(|(_, cells)| cells.len() > 1) {
                match (0..cells.len()).filter(|&column| matches(&cells[column])).collect::<Vec<_>>()[..] {
                    [] => {}
                    [only] => return Ok(Some(only)),
                    _ => {
                        return Err(format!(
                            "several columns are called `{}`; give `columns` by number",
                            abridged(header)
                        ));
                    }
                }
            }
        }
        Ok(None)
    }

    fn unknown(&self, header: &str) -> Complaint {
        let widest = self.0.iter().map(|(_, cells)| cells).rev().max_by_key(|cells| cells.len());
        match widest.filter(|cells| cells.len() > 1) {
            Some(headers) => unknown_name("column", header, headers),
            None => "it has no header; give `columns` by number".into(),
        }
    }

    /// The first two columns of a `row` that are in use. That leaves out the nameless index of pandas or R.
    fn first_two(&self, row: &Row<'_>) -> [usize; 2] {
        let name = |cells: &[String], column: usize| {
            cells.get(column).is_some_and(|cell| !cell.is_empty() && cell != "Unnamed: 0")
        };
        let headers = || {
            self.0
                .iter()
                .map(|(_, cells)| cells)
                .filter(|cells| (0..cells.len()).filter(|&column| name(cells, column)).count() > 1)
        };
        let has_header = headers().next().is_some();
        let is_used = |&column: &usize| {
            if has_header { headers().any(|cells| name(cells, column)) } else { !row.cell(column).is_empty() }
        };
        let mut used = (0..row.width().max(self.width())).filter(is_used);
        let first = used.next().unwrap_or(0);
        [first, if has_header { used.next() } else { None }.unwrap_or(first + 1)]
    }

    /// Refuses a header whose names may not stand over the columns of the first `row` of numbers.
    fn require_aligned(
        &self,
        row: &Row<'_>,
        separator: u8,
        wanted: Option<&[Column; 2]>,
    ) -> Result<(), Complaint> {
        let is_by_name = wanted.into_iter().flatten().any(|column| matches!(column.0, Label::Header(_)));
        let names = self.0.iter().rev().map(|(_, cells)| cells.len()).find(|&names| names > 1).unwrap_or(0);
        let is_short = separator != b','
            && (2..row.width()).contains(&self.width())
            && is_number(row.cell(self.width()));
        if (is_short && (is_by_name || wanted.is_none()))
            || (separator == b' ' && is_by_name && names != row.width())
        {
            return Err(format!(
                "line {} has {} cells under a header of {names}, so it is not plain which name is whose; give `columns` by number",
                row.line,
                row.width()
            ));
        }
        Ok(())
    }

    /// Refuses a row that seems to be a header, but has a number in one of the `columns`.
    fn require_no_data(&self, columns: &[usize]) -> Result<(), Complaint> {
        let Some((line, cells)) = self.0.last().filter(|(line, _)| *line > 0) else { return Ok(()) };
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        let has_units = columns.iter().all(|&column| {
            cell(column).trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit())
        });
        match columns.iter().find(|&&column| !is_number(cell(column))) {
            Some(&column) if has_units || columns.iter().any(|&column| is_number(cell(column))) => {
                Err(no_number(*line, column, cell(column)))
            }
            _ => Ok(()),
        }
    }
}

fn no_number(line: usize, column: usize, cell: &str) -> Complaint {
    let what = match GAPS.contains(&&*cell.to_lowercase()) {
        true => "a gap".to_owned(),
        false => format!("`{}`, which is no number,", abridged(cell)),
    };
    format!("line {line} has {what} in column {}; put a number there, or delete the line", column + 1)
}

/// Cells under both decimal marks, until it is known which one holds.
#[derive(Default)]
struct Numbers {
    values: [Vec<f64>; 2],
    /// The first cell that rules out each mark, and the first on which they differ, with their lines.
    against: [Option<(usize, String)>; 2],
    ambiguous: Option<(usize, String)>,
}

impl Numbers {
    fn push(&mut self, row: &Row<'_>, column: usize) -> Result<(), Complaint> {
        let cell = row.cell(column);
        let (readings, witness) = (Readings::of(cell), || (row.line, abridged(cell)));
        match readings.0 {
            [None, None] => return Err(no_number(row.line, column, cell)),
            [Some(a), Some(b)] if a == b => {}
            [Some(_), Some(_)] => _ = self.ambiguous.get_or_insert_with(witness),
            [point, _] => _ = self.against[usize::from(point.is_some())].get_or_insert_with(witness),
        }
        self.values
            .iter_mut()
            .zip(readings.0)
            .for_each(|(values, reading)| values.push(reading.unwrap_or(f64::NAN)));
        if self.values[0].len() > MOST_VALUES {
            Err(format!("it has more than the limit of {MOST_VALUES} values"))
        } else {
            Ok(())
        }
    }

    fn finish(self, decimal: Option<char>, separator: u8) -> Result<Vec<f64>, Complaint> {
        let [with_point, with_comma] = self.values;
        match (decimal, self.against, self.ambiguous) {
            (Some('.'), [None, _], _) | (None, [None, Some(_)], _) | (None, [None, None], None) => {
                Ok(with_point)
            }
            (Some(','), [_, None], _) | (None, [Some(_), None], _) => Ok(with_comma),
            (Some(mark @ '.'), [Some((line, cell)), _], _)
            | (Some(mark @ ','), [_, Some((line, cell))], _) => {
                Err(format!("line {line} has `{cell}`, which is no number with the decimal mark `{mark}`"))
            }
            (Some(mark), ..) => Err(format!("the decimal mark must be `.` or `,`, not `{mark}`")),
            (None, [Some((line, comma)), Some((other, point))], _) => Err(format!(
                "line {line} has a decimal comma in `{comma}`, but line {other} has a point in `{point}`"
            )),
            // Only a semicolon hints at a country in which a point groups thousands.
            (None, [None, None], Some((_, cell))) if cell.contains('.') && separator != b';' => {
                Ok(with_point)
            }
            (None, [None, None], Some((line, cell))) => Err(format!(
                "`{cell}` in line {line} may be a fraction or a number of thousands; set `decimal` to \".\" or \",\""
            )),
        }
    }
}

pub(super) fn table(
    text: &str,
    wanted: Option<&[Column; 2]>,
    decimal: Option<char>,
) -> Result<Table, Complaint> {
    let (sheet, mut preamble, mut numbers) = (Sheet::new(text), Preamble::default(), Numbers::default());
    let (mut chosen, mut lines, mut width) = (None, Vec::new(), 0);
    sheet.for_each_row(|row| {
        if chosen.is_none() {
            let Some(columns) = columns_if_data(&preamble, &row, wanted)? else { return preamble.push(&row) };
            preamble.require_no_data(&columns)?;
            preamble.require_aligned(&row, sheet.separator, wanted)?;
            let header = preamble.width();
            (chosen, width) = (Some(columns), if header > columns[0].max(columns[1]) { header } else { row.width() });
        }
        if is_comment(&row) {
            return Ok(());
        }
        // A decimal comma between commas would shift the columns.
        if sheet.separator == b',' && row.width() > width && is_number(row.cell(width)) {
            return Err(format!(
                "line {} has {} cells where {width} are expected; if its numbers have commas, save it with semicolons or with decimal points",
                row.line,
                row.width()
            ));
        }
        // Between blanks, a gap would shift them.
        if sheet.separator == b' ' && lines.first().is_some_and(|&(_, first)| row.width() < first) {
            return Err(format!("line {} has a gap: it has fewer cells than the first row of numbers", row.line));
        }
        if sheet.separator == b' ' && lines.first().is_some_and(|&(_, first)| is_number(row.cell(first))) {
            return Err(format!("line {} has more numbers than the first row; if blanks group its digits, save it with semicolons", row.line));
        }
        lines.push((row.line, row.width()));
        chosen.into_iter().flatten().try_for_each(|column| numbers.push(&row, column))
    })?;
    if chosen.is_none() {
        return Err(wanted
            .into_iter()
            .flatten()
            .find_map(|column| missing(&preamble, column))
            .unwrap_or(NO_NUMBERS.into()));
    }
    if matches!(lines[..], [(_, 3..), _]) && wanted.is_none() && preamble.width() < width {
        return Err(
            "it has two long rows, but a table has a point in each row; turn it, or choose `columns`".into(),
        );
    }
    let (at, values) =
        numbers.finish(decimal, sheet.separator)?.chunks(2).map(|pair| (pair[0], pair[1])).unzip();
    Table::from_columns(at, values, |row| format!("line {}", lines[row].0))
}

fn missing(preamble: &Preamble, column: &Column) -> Option<Complaint> {
    match &column.0 {
        Label::Header(header) => {
            preamble.find(header).is_ok_and(|found| found.is_none()).then(|| preamble.unknown(header))
        }
        &Label::Number(number) => index_of(number, preamble.width()).err(),
    }
}

/// The two columns, if `row` is the first with numbers in both.
fn columns_if_data(
    preamble: &Preamble,
    row: &Row<'_>,
    wanted: Option<&[Column; 2]>,
) -> Result<Option<[usize; 2]>, Complaint> {
    if is_comment(row) || row.cells().filter(|cell| is_number(cell)).count() < 2 {
        return Ok(None);
    }
    let index = |column: &Column| match &column.0 {
        Label::Header(header) => preamble.find(header),
        Label::Number(number) => Ok(number.checked_sub(1)),
    };
    let columns = match wanted {
        Some([argument, value]) => index(argument)?.zip(index(value)?).map(<[usize; 2]>::from),
        None => Some(preamble.first_two(row)),
    };
    // A long file would otherwise be held as a preamble.
    if let Some(complaint) = wanted
        .into_iter()
        .flatten()
        .find_map(|column| missing(preamble, column))
        .filter(|_| preamble.0.len() == LONGEST_PREAMBLE)
    {
        return Err(complaint);
    }
    Ok(columns.filter(|columns| columns.iter().all(|&column| is_number(row.cell(column)))))
}

pub(super) fn array(text: &str, decimal: Option<char>) -> Result<Array, Complaint> {
    let (sheet, mut preamble, mut numbers) = (Sheet::new(text), Preamble::default(), Numbers::default());
    let (mut columns, mut rows) = (None, 0);
    sheet.for_each_row(|row| {
        if is_comment(&row) || (columns.is_none() && 2 * row.cells().filter(|cell| is_number(cell)).count() <= row.cells().filter(|cell| !cell.is_empty()).count()) {
            return if columns.is_none() { preamble.push(&row) } else { Ok(()) };
        }
        if columns.is_none() {
            preamble.require_no_data(&(0..row.width()).collect::<Vec<_>>())?;
            if row.width() > 2 && row.cells().zip(0..).all(|(cell, count)| cell == count.to_string()) {
                return Err(format!("line {} counts from 0, as the header of pandas does; save it with `header=False`, or write `0.0`", row.line));
            }
        }
        let width = *columns.get_or_insert(row.width());
        if row.width() > width {
            return Err(format!("line {} has {} cells, but the first row of numbers has {}", row.line, row.width(), width));
        }
        if rows == 0 && width > 2 && !is_number(row.cell(0)) {
            return Err(format!("line {} has no number in its first cell; {}", row.line, super::coordinates::VALUES_ALONE));
        }
        rows += 1;
        (0..width).try_for_each(|column| numbers.push(&row, column))
    })?;
    let width = columns.ok_or("it has no row of numbers")?;
    let values = numbers.finish(decimal, sheet.separator)?;
    super::coordinates::require_none(&values, width)?;
    Ok(Array { shape: vec![rows, width], values })
}
