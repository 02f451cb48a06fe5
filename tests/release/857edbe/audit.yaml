# Laid over the study `town`: attack a plan that someone else has made.
studies:
  town:
    audits:
      proposal: {source: proposal.csv, budgets: [2, 3]}
