#!/usr/bin/env bash
# Usage: scripts/fuzz.sh TIME [PATTERN [FLAG...]]
#
# Runs each fuzz target whose name matches PATTERN for TIME, one after another:
# go test takes only one at a time. The flags go to go test.
set -euo pipefail
cd "$(dirname "$0")/.."

time=${1:?want a time for each target, such as 30s} pattern=${2:-.}
ran=0 failed=()
dirs=$(go list -f '{{.Dir}}' ./...)
while read -r dir; do
	while read -r _ target; do
		[[ $target =~ $pattern ]] || continue
		ran=$((ran + 1)) name="$target in .${dir#"$PWD"}"
		echo "$name"
		# By default Go may spend a minute on shrinking each input that merely adds coverage.
		go test "$dir" -run '^$' -fuzz "^$target\$" -fuzztime "$time" -fuzzminimizetime 200x "${@:3}" </dev/null || failed+=("$name")
	done < <(grep -hso '^func Fuzz[A-Za-z0-9_]*' "$dir"/*_test.go)
done <<<"$dirs"

echo "$ran fuzz targets ran, and ${#failed[@]} failed."
((${#failed[@]} == 0)) || printf '  %s\n' "${failed[@]}"
((ran > 0 && ${#failed[@]} == 0))
