//! Splits text into rows of cells, at whichever separator it has.

use csv::{ReaderBuilder, StringRecord};

use super::Complaint;
use super::numbers::Readings;

/// In the order in which they win a tie. The space stands for any run of blanks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];

/// So many lines with a digit tell the separator.
const SAMPLED_LINES: usize = 300;

pub(super) struct Row<'a> {
    /// From 1.
    pub line: usize,
    record: &'a StringRecord,
}

impl Row<'_> {
    /// Empty beyond its end.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", |cell| cell.trim().trim_matches('"').trim())
    }

    /// Its cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.record.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }
}

pub(super) struct Sheet<'a> {
    text: &'a str,
    pub separator: u8,
}

impl<'a> Sheet<'a> {
    /// Takes the separator that gives the most rows of two numbers or more, and then the fewest words in those.
    pub fn new(text: &'a str) -> Self {
        let has_digit = |line: &&str| line.bytes().any(|byte| byte.is_ascii_digit());
        let sample = text.lines().filter(has_digit).take(SAMPLED_LINES).collect::<Vec<_>>().join("\n");
        let score = |&separator: &u8| {
            let (mut rows, mut words) = (0, 0);
            _ = Sheet { text: &sample, separator }.for_each_row(|row| {
                let numbers = row.cells().filter(|cell| Readings::of(cell).is_number()).count();
                if numbers >= 2 {
                    (rows, words) =
                        (rows + 1, words + row.cells().filter(|cell| !cell.is_empty()).count() - numbers);
                }
                Ok(())
            });
            (rows, std::cmp::Reverse(words))
        };
        // One that never is part of a number is what it seems, if most lines have it.
        let lines = sample.lines().count();
        let is_common = |&separator: &u8| {
            2 * sample.lines().filter(|line| line.trim().contains(char::from(separator))).count() > lines
        };
        let best = |among: &[u8]| among.iter().copied().rev().filter(is_common).max_by_key(score);
        let certain = best(&SEPARATORS[..3]).filter(|separator| score(separator).0 > 0);
        Self { text, separator: certain.or_else(|| best(&SEPARATORS)).unwrap_or(b',') }
    }

    /// Visits the rows that are not empty.
    pub fn for_each_row(
        &self,
        mut visit: impl FnMut(Row<'_>) -> Result<(), Complaint>,
    ) -> Result<(), Complaint> {
        let mut record = StringRecord::new();
        let mut pass_on = |line: usize, record: &StringRecord| {
            let row = Row { line, record };
            if row.width() == 0 { Ok(()) } else { visit(row) }
        };
        if self.separator == b' ' {
            for (line, text) in (1..).zip(self.text.lines()) {
                record.clear();
                record.extend(text.split_ascii_whitespace());
                pass_on(line, &record)?;
            }
            return Ok(());
        }
        let mut reader = ReaderBuilder::new()
            .delimiter(self.separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        while reader.read_record(&mut record).map_err(|error| error.to_string())? {
            // The position is that of the empty lines before it.
            let (line, byte) =
                record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
            let skipped = self.text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
            pass_on(line + skipped, &record)?;
        }
        Ok(())
    }
}
