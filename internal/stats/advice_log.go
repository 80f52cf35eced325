package stats

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/cause"
)

// AdviseWithFlags words cures for an operator who runs "caddy peeredge proxy".
func (s *Stats) AdviseWithFlags() { s.withFlags.Store(true) }

// worded puts the cures in the operator's terms.
func (s *Stats) worded(all []Advice) []Advice {
	if !s.withFlags.Load() {
		return all
	}
	for i := range all {
		all[i].Cures = slices.Clone(all[i].Cures)
		for k, cure := range all[i].Cures {
			all[i].Cures[k] = cause.ForProxy(cure)
		}
	}
	return all
}

// logAdvice warns of the dashboard's advice that costs bytes, unless it is among those
// told before. It returns the kinds that stand now. It goes by this edge's figures alone:
// if each edge read all others', Redis's traffic would grow with the square of their number.
func (s *Stats) logAdvice(told []Kind) (standing []Kind) {
	now := time.Now()
	edges := []*statement{s.statement(now)}
	for _, a := range s.worded(advise(edges, now)) {
		if a.Bytes == 0 {
			continue
		}
		if standing = append(standing, a.Kind); !slices.Contains(told, a.Kind) {
			s.logger.Warn("viewers share less than they could", zap.String("kind", string(a.Kind)), zap.String("cause", a.Title),
				zap.String("evidence", a.Evidence), zap.Strings("cures", a.Cures), zap.Strings("subjects", a.Subjects), zap.Int64("bytes", a.Bytes))
		}
	}
	return standing
}
