//! Instants: how they are held, spelled and rounded.

use std::fmt;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Timelike};

use crate::{Constant, Op, canonical_integer};

/// The nanoseconds in a microsecond.
pub const MICROSECOND: i128 = 1000;
/// The nanoseconds in a second.
pub const SECOND: i128 = 1_000_000_000;
/// The nanoseconds in a day.
pub const DAY: i128 = 86_400 * SECOND;

/// The first moments of the years 1, 1700, 2250 and 10000, as nanoseconds since 1970.
const START: i128 = -719_162 * DAY;
const FINE_START: i128 = -98_615 * DAY;
const FINE_END: i128 = 102_268 * DAY;
const END: i128 = 2_932_897 * DAY;

/// A moment in UTC, as 64-bit *ticks* whose order is the order of time.
///
/// 64 bits cannot count the nanoseconds up to 9999-12-31, which tables use for "never". So from 1700
/// to 2249 the ticks are the nanoseconds since 1970, and outside those years a tick is a microsecond.
/// All moments before the year 1 are `-infinity`, and all after 9999 are `infinity`.
///
/// Ticks can be compared and joined. To subtract, take [`Instant::nanoseconds`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(i64);

impl Instant {
    const NEGATIVE_INFINITY: Self = Self(i64::MIN);
    const INFINITY: Self = Self(i64::MAX);

    /// The instant with these ticks.
    #[inline]
    pub fn from_ticks(ticks: i64) -> Self {
        Self(ticks)
    }

    /// Its ticks.
    pub fn ticks(self) -> i64 {
        self.0
    }

    /// The last instant that is no later than this many nanoseconds since 1970.
    #[inline]
    pub fn from_nanoseconds(nanoseconds: i128) -> Self {
        match nanoseconds {
            FINE_START..FINE_END => Self(nanoseconds as i64),
            START..FINE_START => Self((FINE_START + (nanoseconds - FINE_START).div_euclid(MICROSECOND)) as i64),
            FINE_END..END => Self((FINE_END + (nanoseconds - FINE_END) / MICROSECOND) as i64),
            ..START => Self::NEGATIVE_INFINITY,
            END.. => Self::INFINITY,
        }
    }

    /// The nanoseconds since 1970, unless it is infinite.
    #[inline]
    pub fn nanoseconds(self) -> Option<i128> {
        let ticks = i128::from(self.0);
        let fine = ticks.clamp(FINE_START, FINE_END);
        Some(fine + (ticks - fine) * MICROSECOND).filter(|nanoseconds| (START..END).contains(nanoseconds))
    }

    /// Reads ISO 8601: a date, then perhaps `T` or a space and a time, then perhaps an offset.
    pub fn parse(text: &str) -> Option<Self> {
        let moment = match text.trim() {
            "infinity" => return Some(Self::INFINITY),
            "-infinity" => return Some(Self::NEGATIVE_INFINITY),
            text if !text.contains(':') => text.parse::<NaiveDate>().ok()?.into(),
            text => {
                let (day, time) = text.split_once(['T', ' '])?;
                match time.parse::<NaiveTime>() {
                    Ok(time) => day.parse::<NaiveDate>().ok()?.and_time(time),
                    Err(_) => {
                        let (time, offset) = split_offset(time)?;
                        day.parse::<NaiveDate>().ok()?.and_time(time.parse().ok()?).checked_sub_offset(offset)?
                    }
                }
            }
        };
        Some(Self::from_moment(moment))
    }

    /// Reads ISO 8601, or a date that is written as the number `yyyymmdd.hhmmss`.
    pub fn parse_date_or_number(text: &str) -> Option<Self> {
        Self::parse(text).or_else(|| Self::from_number(text.parse().ok()?))
    }

    /// The instant that a constant of the time type stands for. Such a constant spells the ticks.
    pub fn from_constant(constant: &str) -> Option<Self> {
        canonical_integer(constant).map(Self)
    }

    /// The instant as a constant of the time type.
    pub fn to_constant(self) -> Constant {
        self.0.to_string().into()
    }

    /// `yyyymmdd.hhmmss`, unless it is infinite. Format 1 compares dates as these numbers, which drop
    /// the fraction of a second.
    pub fn to_number(self) -> Option<f64> {
        let moment = self.moment()?;
        let day = i64::from(moment.year()) * 10_000 + i64::from(moment.month() * 100 + moment.day());
        let time = i64::from(moment.hour() * 10_000 + moment.minute() * 100 + moment.second());
        Some((day * 1_000_000 + time) as f64 / 1e6)
    }

    /// The whole second whose number this is, if there is one.
    pub fn from_number(number: f64) -> Option<Self> {
        Self::first_second(|own| own >= number).filter(|instant| instant.to_number() == Some(number))
    }

    /// The test of an instant that holds when `op` holds of its number and this one, which need not be
    /// a date: `>= 20240000` is `>= 2024-01-01`. An equality needs a date.
    pub fn comparison(op: Op, number: f64) -> Option<(Op, Self)> {
        let boundary = match op {
            Op::Equal | Op::Differs => return Some((op, Self::from_number(number)?)),
            Op::Less | Op::AtLeast => Self::first_second(|own| own >= number),
            Op::AtMost | Op::Greater => Self::first_second(|own| own > number),
        };
        let keeps_earlier = matches!(op, Op::Less | Op::AtMost);
        Some(match boundary {
            Some(boundary) => (if keeps_earlier { Op::Less } else { Op::AtLeast }, boundary),
            None => (if keeps_earlier { Op::AtMost } else { Op::Greater }, Self::from_nanoseconds(END - 1)),
        })
    }

    /// The roundest instant that is after `earlier` and no later than `later`: the start of a century,
    /// or else of a decade, a year, a month, and so on. Of several, it is the nearest to the middle.
    pub fn roundest_between(earlier: Self, later: Self) -> Self {
        const MONTHS: [i32; 4] = [1200, 120, 12, 1];
        const SPANS: [i128; 4] = [DAY, 3600 * SECOND, 60 * SECOND, SECOND];
        let low = earlier.nanoseconds().unwrap_or(START);
        let high = later.nanoseconds().unwrap_or(END - 1);
        let middle = low.midpoint(high);
        let Some(date) = Self::from_nanoseconds(middle).moment() else { return later };
        let month = date.year() * 12 + date.month0() as i32;
        let start_of = |month: i32| {
            Self::from_moment(NaiveDate::from_ymd_opt(month / 12, month as u32 % 12 + 1, 1)?.into()).nanoseconds()
        };
        let by_month = MONTHS.into_iter().map(|step| [0, step].map(|up| start_of(month - month % step + up)));
        let spans = SPANS.into_iter().chain((0..9).rev().map(|digits| 10_i128.pow(digits)));
        let by_span = spans.map(|step| [0, step].map(|up| Some(middle - middle.rem_euclid(step) + up)));
        let nearest = |around: [Option<i128>; 2]| {
            let within = around.into_iter().flatten().filter(|&moment| low < moment && moment <= high);
            within.min_by_key(|moment| (moment - middle).abs()).map(Self::from_nanoseconds)
        };
        by_month.chain(by_span).find_map(nearest).filter(|&found| earlier < found && found <= later).unwrap_or(later)
    }

    /// The first whole second whose number passes a test, which all later ones must pass too.
    fn first_second(passes: impl Fn(f64) -> bool) -> Option<Self> {
        let (mut low, mut high) = (START / SECOND, END / SECOND);
        while low < high {
            let middle = low + (high - low) / 2;
            if passes(Self::from_nanoseconds(middle * SECOND).to_number()?) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        (low < END / SECOND).then(|| Self::from_nanoseconds(low * SECOND))
    }

    fn from_moment(moment: NaiveDateTime) -> Self {
        let moment = moment.and_utc();
        Self::from_nanoseconds(i128::from(moment.timestamp()) * SECOND + i128::from(moment.nanosecond()))
    }

    fn moment(self) -> Option<NaiveDateTime> {
        let nanoseconds = self.nanoseconds()?;
        let (seconds, fraction) = (nanoseconds.div_euclid(SECOND), nanoseconds.rem_euclid(SECOND));
        DateTime::from_timestamp(seconds as i64, fraction as u32).map(|moment| moment.naive_utc())
    }
}

/// ISO 8601, with no time at midnight. These texts order as their instants do, which the Prolog and
/// Souffle exports rely on.
impl fmt::Display for Instant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.moment() {
            Some(moment) if moment.time() == NaiveTime::MIN => write!(f, "{}", moment.date()),
            Some(moment) => write!(f, "{moment:?}"),
            None if self.0 < 0 => f.write_str("-infinity"),
            None => f.write_str("infinity"),
        }
    }
}

/// A time of day, and the offset after it: `Z`, `UTC`, `+02`, `-0530` or `+05:30`.
pub fn split_offset(text: &str) -> Option<(&str, FixedOffset)> {
    if let Some(time) = ["Z", "z", "UTC", "GMT"].iter().find_map(|zone| text.strip_suffix(zone)) {
        return Some((time.trim_end(), FixedOffset::east_opt(0)?));
    }
    let (time, offset) = text.split_at(text.rfind(['+', '-'])?);
    let digits = offset[1..].replace(':', "");
    if ![2, 4, 6].contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let part = |at: usize| digits.get(at..at + 2).and_then(|part| part.parse::<i32>().ok()).unwrap_or(0);
    let seconds = part(0) * 3600 + part(2) * 60 + part(4);
    Some((time.trim_end(), FixedOffset::east_opt(if offset.starts_with('-') { -seconds } else { seconds })?))
}

/// A constant of the time type as people read it.
pub fn spelled(constant: &str) -> String {
    Instant::from_constant(constant).map_or_else(|| constant.to_owned(), |instant| instant.to_string())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn at(text: &str) -> Instant {
        Instant::parse(text).unwrap()
    }

    #[test]
    fn ticks_and_texts_order_as_time_does() {
        let texts = [
            "-infinity",
            "0001-01-01",
            "1699-12-31T23:59:59.999999",
            "1700-01-01",
            "1700-01-01T00:00:00.000000001",
            "1969-12-31T23:59:59.999999999",
            "2024-03-01",
            "2024-03-01T00:00:00.100",
            "2024-03-01T00:00:00.100000001",
            "2249-12-31T23:59:59.999999999",
            "2250-01-01",
            "9999-12-31T23:59:59.999999",
            "infinity",
        ];
        assert!(texts.is_sorted() && texts.windows(2).all(|pair| at(pair[0]) < at(pair[1])));
        assert_eq!(texts.map(|text| at(text).to_string()), texts);
        let starts = ["0001-01-01", "1700-01-01", "2250-01-01"].map(|text| at(text).nanoseconds().unwrap());
        assert_eq!(starts, [START, FINE_START, FINE_END]);
    }

    #[test]
    fn other_spellings_are_read() {
        for text in ["2024-03-01 10:30:00", "2024-03-01T10:30", "2024-03-01T10:30:00Z", "2024-03-01 12:30:00+02:00"] {
            assert_eq!(Instant::parse(text), Some(at("2024-03-01T10:30:00")), "{text}");
        }
        for text in [
            "2024-03-01 10:30:00+00",
            "2024-03-01 05:00:00.000 -0530",
            "2024-03-02T00:30+14",
            "2024-03-01 10:30:00 UTC",
        ] {
            assert_eq!(Instant::parse(text), Some(at("2024-03-01T10:30:00")), "{text}");
        }
        assert_eq!(["2024-02-30", "20240301", "soon", ""].map(Instant::parse), [None; 4]);
    }

    #[test]
    fn a_threshold_is_the_roundest_instant_in_its_gap() {
        for (earlier, later, threshold) in [
            ("2023-11-20", "2024-02-03", "2024-01-01"),
            ("2024-02-29", "2024-03-01", "2024-03-01"),
            ("2024-03-01", "2024-03-09", "2024-03-05"),
            ("2024-03-01T09:10:00", "2024-03-01T10:05:00", "2024-03-01T10:00:00"),
            ("2024-03-01T09:10:00.120", "2024-03-01T09:10:00.270", "2024-03-01T09:10:00.200"),
            ("1960-01-01T00:00:00.000000001", "1960-01-01T00:00:00.000000002", "1960-01-01T00:00:00.000000002"),
            ("2024-03-01", "9999-12-31", "6000-01-01"),
            ("9999-12-31T23:59:59.999999", "infinity", "infinity"),
        ] {
            assert_eq!(Instant::roundest_between(at(earlier), at(later)).to_string(), threshold);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_threshold_parts_its_neighbours(start in START..END, digits in 0..20_u32) {
            let [earlier, later] = [start, start + 10_i128.pow(digits)].map(Instant::from_nanoseconds);
            prop_assume!(earlier < later);
            let threshold = Instant::roundest_between(earlier, later);
            prop_assert!(earlier < threshold && threshold <= later);
            prop_assert_eq!(at(&threshold.to_string()), threshold);
        }

        #[test]
        fn a_comparison_with_a_number_keeps_its_meaning(
            nanoseconds in START..END,
            offset in prop::sample::select(&[0.0, 1e-6, -1e-6, 0.5, -40.0, 9000.0, 1e9, -1e9][..]),
            op in prop::sample::select(&[Op::Less, Op::AtMost, Op::Greater, Op::AtLeast][..]),
        ) {
            let instant = Instant::from_nanoseconds(nanoseconds);
            let own = instant.to_number().unwrap();
            let (test, boundary) = Instant::comparison(op, own + offset).unwrap();
            prop_assert_eq!(test.holds(instant.cmp(&boundary)), op.holds(own.total_cmp(&(own + offset))));
        }
    }
}
