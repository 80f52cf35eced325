package stats

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

var (
	mailAddress = regexp.MustCompile(`[^@\s]@[\pL\pN-]+(\.[\pL\pN-]+)*\.\pL{2,}`)
	// numberRun may hold an IPv4 address, as in a host's name: "203-0-113-9".
	numberRun    = regexp.MustCompile(`\d+([._-]\d+){3,}`)
	numberBreak  = regexp.MustCompile(`[._-]`)
	startsAsDate = regexp.MustCompile(`^(19|20)\d\d[._-](0?[1-9]|1[0-2])[._-][0-3]?\d[._-]`)
)

// isAddress reports whether all of text is an IP address, or any of it a mail address.
func isAddress(text string) bool {
	_, err := netip.ParseAddr(strings.Trim(text, "[]"))
	return err == nil || mailAddress.MatchString(text)
}

// concealIPv4 replaces the addresses within a longer name, and keeps its dates and versions.
func (k nameKey) concealIPv4(text string) string {
	return numberRun.ReplaceAllStringFunc(text, func(run string) string {
		numbers := numberBreak.Split(strings.TrimPrefix(run, startsAsDate.FindString(run)), -1)
		for i := 4; i <= len(numbers); i++ {
			if address, err := netip.ParseAddr(strings.Join(numbers[i-4:i], ".")); err == nil && !isNumbering(address) {
				return k.standIn(run)
			}
		}
		return run
	})
}

// isNumbering takes 1.2.3.4 for a version. One public address in 4,096 has only such small numbers.
func isNumbering(address netip.Addr) bool {
	return !address.IsPrivate() && slices.Max(address.AsSlice()) < 32
}
