#!/usr/bin/env bash
# Usage: scripts/fuzz.sh TIME [PATTERN [FLAG...]]
#
# Runs each fuzz target whose name matches PATTERN for TIME, one after another:
# go test takes only one at a time. The flags go to go test.
set -euo pipefail
cd "$(dirname "$0")/.."

time=${1:?want a time for each target, such as 30s} pattern=${2:-.}
log=$(mktemp)
trap 'rm -f "$log"' EXIT

# By default Go may spend a minute on shrinking each input that merely adds coverage.
fuzz() {
	go test "$dir" -run '^$' -fuzz "^$target\$" -fuzztime "$time" -fuzzminimizetime 200x "$@" </dev/null | tee "$log"
}

# Go 1.26 sometimes reports the end of the time as a failure, with no input to blame (golang/go#75804).
ended_badly() { grep -qx '    context deadline exceeded' "$log"; }

ran=0 failed=()
dirs=$(go list -f '{{.Dir}}' ./...)
while read -r dir; do
	while read -r _ target; do
		[[ $target =~ $pattern ]] || continue
		ran=$((ran + 1)) name="$target in .${dir#"$PWD"}"
		echo "$name"
		fuzz "${@:3}" || { ended_badly && fuzz "${@:3}"; } || failed+=("$name")
	done < <(grep -hso '^func Fuzz[A-Za-z0-9_]*' "$dir"/*_test.go)
done <<<"$dirs"

echo "$ran fuzz targets ran, and ${#failed[@]} failed."
((${#failed[@]} == 0)) || printf '  %s\n' "${failed[@]}"
((ran > 0 && ${#failed[@]} == 0))
