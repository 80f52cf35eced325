package packed

import (
	"flag"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

// drawValues draws any numbers, or a line with some noise in some unit.
func drawValues(t *rapid.T) []int64 {
	if rapid.Bool().Draw(t, "wild") {
		return rapid.SliceOf(rapid.Int64()).Draw(t, "values")
	}
	base, step, unit := rapid.Int64().Draw(t, "base"), rapid.Int64Range(0, 9000).Draw(t, "step"), rapid.Int64Range(1, 1e6).Draw(t, "unit")
	values := rapid.SliceOf(rapid.Int64Range(0, rapid.Int64Range(0, 500).Draw(t, "noise"))).Draw(t, "values")
	for i := range values {
		values[i] = base + (int64(i)*step+values[i])*unit
	}
	return values
}

func TestEveryNumberComesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := drawValues(t)
		c := Pack(values)
		for i, v := range values {
			if got := c.At(i); got != v {
				t.Fatalf("number %d is %d, want %d", i, got, v)
			}
		}
	})
}

func TestUpToCountsSortedNumbers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := slices.DeleteFunc(drawValues(t), func(v int64) bool { return v < 0 })
		slices.Sort(values)
		c := Pack(values)
		for _, near := range values {
			for _, v := range []int64{near - 1, near, near + 1} {
				want := len(slices.DeleteFunc(slices.Clone(values), func(x int64) bool { return x > v }))
				if got := c.UpTo(len(values), v); got != want {
					t.Fatalf("%d numbers up to %d, want %d", got, v, want)
				}
			}
		}
	})
}

func TestOnlyTheNoiseTakesMemory(t *testing.T) {
	steady, noisy := make([]int64, 1000), make([]int64, 1000)
	for i := range steady {
		steady[i] = 1.9e18 + int64(i)*2e9
		noisy[i] = steady[i] + int64(i%3)*1e6
	}
	if c := Pack(steady); c.Bytes() != 0 {
		t.Errorf("a steady step takes %d bytes", c.Bytes())
	}
	if c := Pack(noisy); c.Bytes() > 400 {
		t.Errorf("two bits of noise in 1000 numbers take %d bytes", c.Bytes())
	}
}
