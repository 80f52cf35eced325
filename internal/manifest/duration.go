package manifest

import (
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// forever is 146 years. Times and tick counts saturate there, so that the sum of
// any two still fits an int64 whatever a manifest claims.
const forever = 1<<62 - 1

func clamp[T ~int64](v T) T { return max(-forever, min(v, forever)) }

func seconds(s float64) time.Duration {
	if !(s > 0) {
		return 0
	}
	return time.Duration(math.Round(min(s*1e9, forever-1024)))
}

// scale returns v × mul ÷ div, rounded toward zero. Both factors are positive.
func scale(v, mul, div int64) int64 {
	if v < 0 {
		return -scale(-v, mul, div)
	}
	hi, lo := bits.Mul64(uint64(v), uint64(mul))
	if hi >= uint64(div) {
		return forever
	}
	quotient, _ := bits.Div64(hi, lo, uint64(div))
	return int64(min(quotient, forever))
}

var isoDuration = regexp.MustCompile(`^P(?:([\d.]+)Y)?(?:([\d.]+)M)?(?:([\d.]+)W)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$`)

// parseISODuration reads an xs:duration, with the year and month that players assume.
func parseISODuration(s string) (time.Duration, bool) {
	const day = 24 * 60 * 60
	match := isoDuration.FindStringSubmatch(strings.ReplaceAll(s, ",", "."))
	if match == nil {
		return 0, false
	}
	var total float64
	for i, unit := range []float64{365 * day, 30 * day, 7 * day, day, 3600, 60, 1} {
		if match[i+1] == "" {
			continue
		}
		n, err := strconv.ParseFloat(match[i+1], 64)
		if err != nil {
			return 0, false
		}
		total += n * unit
	}
	return seconds(total), true
}

// parseDate reads an ISO 8601 date and time. One without a zone is in UTC.
func parseDate(s string) (time.Time, bool) {
	s = strings.Replace(strings.ToUpper(strings.TrimSpace(s)), " ", "T", 1)
	for _, zone := range []string{"Z07:00", "Z0700", "Z07", ""} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, s); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// parseCount reads a decimal integer from 0 to forever.
func parseCount(s string) (int64, bool) {
	n, err := strconv.ParseInt(strings.TrimSpace(s), 10, 64)
	return n, err == nil && n >= 0 && n <= forever
}
