SELECT approval, version FROM store.approvals ORDER BY approval;
