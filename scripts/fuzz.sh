#!/usr/bin/env bash
# Usage: scripts/fuzz.sh TIME
#
# Runs every fuzz target for TIME, one after another: go test takes only one at a time.
set -euo pipefail
cd "$(dirname "$0")/.."

go list -f '{{.Dir}}' ./... | while read -r dir; do
	{ grep -hso '^func Fuzz[A-Za-z0-9_]*' "$dir"/*_test.go || true; } | while read -r _ target; do
		echo "$target in .${dir#"$PWD"}"
		# By default Go may spend a minute on shrinking each input that merely adds coverage.
		go test "$dir" -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 200x </dev/null
	done
done
