package stats

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"
)

// columnsOf returns a file's cells by their column.
func columnsOf(t *testing.T, write func(io.Writer) error) map[string][]string {
	var text bytes.Buffer
	write(&text)
	rows, err := csv.NewReader(&text).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	columns := map[string][]string{}
	for _, row := range rows[1:] {
		for i, name := range rows[0] {
			columns[name] = append(columns[name], row[i])
		}
	}
	return columns
}

func sumOf(cells []string) (sum float64) {
	for _, cell := range cells {
		x, _ := strconv.ParseFloat(cell, 64)
		sum += x
	}
	return sum
}

func TestEveryFileAddsUpToTheTotal(t *testing.T) {
	for seed := range uint64(5) {
		onClock(t, func(t *testing.T, s *Stats) {
			random := rand.New(rand.NewPCG(seed, 0))
			s.at("/shared.m3u8").Add(PeerBytes, 5e6)
			s.at("/shared.m3u8").Sent(1e6)
			for range 100 {
				s.Other().Add(OverheadBytes, random.Int64N(1e4))
				// Many steps and streams cost more than they save, and some play nothing.
				s.at(fmt.Sprintf("/%d.m3u8", random.IntN(30))).Add(Count(random.IntN(int(CDNCopyBytes)+1)), random.Int64N(1e5))
				time.Sleep(2 * time.Second)
			}
			for span := range grids {
				r := s.Report(t.Context(), Query{Range: span, Price: Price{0.02, "EUR"}})
				total := map[string]int64{
					"saved_bytes": r.Total.SavedBytes, "played_bytes": r.Total.PlayedBytes, "overhead_bytes": r.Total.OverheadBytes,
					"fetched_bytes": r.Total.FetchedBytes, "cdn_bytes": r.Total.CDNBytes, "prefetch_wasted_bytes": r.Total.PrefetchWastedBytes,
				}
				for file, write := range map[string]func(io.Writer) error{"history": r.WriteHistoryCSV, "streams": r.WriteStreamsCSV, "edges": r.WriteEdgesCSV} {
					columns := columnsOf(t, write)
					for name, want := range total {
						equal(t, fmt.Sprint(span, " ", file, " ", name), int64(sumOf(columns[name])), want)
					}
					if got := sumOf(columns["saved_money"]); math.Abs(got/r.Total.SavedMoney-1) > 1e-4 {
						t.Errorf("%s %s: money %v, want %v", span, file, got, r.Total.SavedMoney)
					}
				}
			}
		})
	}
}

func TestEveryRowNamesItsPeriodPriceAndCurrency(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		s.at("/film.m3u8").Sent(1)
		time.Sleep(90 * time.Second)
		last := func(write func(io.Writer) error, back int) (cells []string) {
			columns := columnsOf(t, write)
			for _, name := range []string{"from", "to", "price_per_gb", "currency"} {
				cells = append(cells, columns[name][len(columns[name])-back])
			}
			return cells
		}
		want := func(got []string, text string) { t.Helper(); equal(t, "cells", strings.Join(got, " "), text) }
		r := s.Report(t.Context(), Query{Range: Hour, Price: Price{0.0085, "EUR"}})
		want(last(r.WriteStreamsCSV, 1), "1999-12-31T23:02:00Z 2000-01-01T00:01:30Z 0.0085 EUR")
		want(last(r.WriteEdgesCSV, 1), "1999-12-31T23:02:00Z 2000-01-01T00:01:30Z 0.0085 EUR")
		want(last(r.WriteHistoryCSV, 2), "2000-01-01T00:00:00Z 2000-01-01T00:01:00Z 0.0085 EUR")
		want(last(s.over(Hour).WriteHistoryCSV, 1), "2000-01-01T00:01:00Z 2000-01-01T00:01:30Z  ")
	})
}
